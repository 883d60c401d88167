package e2e

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestDoctorPassesARealClaude(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("team-inanna", host, rig.Allow("get_date", ""))
	var steps []string
	for _, c := range rig.JSON[wire.Diagnosis](r, "doctor", "inanna").Checks {
		steps = append(steps, c.Name+" "+c.Status)
	}
	rig.Equal(r, "the checks", strings.Join(steps, ", "), "config ok, keychain ok, certificate ok, audit log ok, ssh ok, forward ok, PATH ok, fallback PATH ok, claude ok, call back ok")
	rig.Equal(r, "the model's turns", r.Model.Count(), 0)
	rig.Equal(r, "the team's status", r.Team("inanna").Status, "asleep")
	testbed.Eventually(t, "the probe's Claude to end", func() bool { return len(host.Processes()) == 0 })

	r.Edit("team-inanna", rig.M{"env": rig.M{"ANTHROPIC_API_KEY": ""}})
	rig.Contains(t, r.Try("doctor").Stdout, "failed   team-inanna claude: claude is not logged in", "/login")
}

func TestDoctorNamesEachBrokenLink(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host, door := r.SSH(sshhost.Options{}), rig.Allow("get_date", "")
	stopped := r.SSH(sshhost.Options{})
	r.Remote("down", stopped)
	stopped.Stop()
	r.Remote("stranger", host, rig.M{"remoteOptions": rig.M{"extraSshArgs": []string{"-o", "UserKnownHostsFile=" + r.Home + "/none"}}})
	r.Remote("unforwarded", r.SSH(sshhost.Options{Config: []string{"AllowTcpForwarding no"}}), door)
	r.Remote("homeless", host, rig.M{"path": "~/nowhere"})
	r.Remote("bare", host, rig.M{"claudePath": "~/nothing"})
	r.Local("old", rig.M{"env": rig.M{"STANDIN_VERSION": "2.0.1"}})
	r.Local("mute", rig.M{"sessionInitTimeout": 300, "env": rig.M{"STANDIN_START": ":hang"}})
	r.Local("distrustful", rig.M{"claudePath": r.WriteFile("bin/claude", "#!/bin/sh\nunset NODE_EXTRA_CA_CERTS\nexec "+r.Claude+` "$@"`)})
	r.Local("revoked")
	r.Run("revoke-key", "revoked")

	failures := func() map[string]string {
		t.Helper()
		out, found := r.Try("doctor", "--json"), map[string]string{}
		var d wire.Diagnosis
		rig.Must(t, json.Unmarshal([]byte(out.Stdout), &d))
		rig.Equal(r, "the exit status", out.Code, 1)
		for _, c := range d.Checks {
			if c.Status == "failed" {
				found[strings.TrimSpace(c.Team+" "+c.Name)] = c.Detail + "; hint: " + c.Hint
			}
			if c.Status != "ok" && c.Hint == "" {
				t.Errorf("no remedy: %+v", c)
			}
		}
		return found
	}
	found := failures()
	for check, words := range map[string]string{
		"down ssh": "refused", "stranger ssh": "key", "unforwarded forward": "AllowTcpForwarding", "homeless claude": "does not exist",
		"bare claude": "claudePath", "old claude": "claude update", "mute claude": "sessionInitTimeout",
		"distrustful call back": "could not connect", "revoked access": "rotate-key",
	} {
		if !strings.Contains(found[check], words) {
			t.Errorf("want %q for %s, got %q", words, check, found[check])
		}
	}

	// The daemon's own links, while it runs and when they keep it from starting.
	r.Configure(rig.M{"teams": nil})
	r.Status()
	rig.Must(t, os.Chmod(r.IrisHome+"/secrets.json", 0o644))
	rig.Contains(t, failures()["keychain"], "chmod")
	rig.Must(t, os.Chmod(r.IrisHome+"/secrets.json", 0o600))
	r.WriteFile(".iris/certs/iris-cert.pem", "not a certificate")
	rig.Contains(t, failures()["certificate"], "regenerate-cert")
	r.Settings(rig.M{"maxProceses": 1})
	rig.Contains(t, failures()["config"], "maxProcesses")
	r.Run("daemon", "stop")
	rig.Contains(t, failures()["config"], "maxProcesses")
	r.Settings(rig.M{"maxProceses": nil})
	rig.Contains(t, failures()["daemon"], "regenerate-cert")
}
