package e2e

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/power"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

const serviceUnit = ".config/systemd/user/iris.service"

// pretendSystemd puts a script in systemctl's place, so that no test reaches a
// real manager.
func pretendSystemd(t *testing.T, r *rig.Rig, script string) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("this system has another service manager")
	}
	path := r.WriteFile("manager/systemctl", "#!/bin/sh\necho \"$*\" >>\"$HOME/asked\"\n"+script)
	r.Env = append(r.Env, "PATH="+filepath.Dir(path)+":"+os.Getenv("PATH"))
}

func TestServiceTakesOverAndRunsTeams(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	// It starts the unit's command with the unit's environment, and the two
	// limits that need no systemd. No value here needs more than sh's quoting.
	pretendSystemd(t, r, `unit=$HOME/`+serviceUnit+`
case $2 in
restart) eval "set -- $(sed -n 's/^Environment=//p' "$unit" | tr '\n' ' ') $(sed -n 's/^ExecStart=//p' "$unit")"
	ulimit -c 0
	`+testbed.Need(t, "setpriv")+` --no-new-privs env -i HOME="$HOME" `+secretservice.NoBus+" "+power.NoSystemBus+` "$@" >/dev/null 2>&1 &
	echo $! >"$HOME/service.pid" ;;
stop) ;; # the daemon has been stopped by then
esac`)
	r.Env = append(r.Env, "CARRIED=yes", "LEFT=yes")
	r.Local("team-alpha")
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-*"))

	reply := r.Start("team", "tell", "team-alpha", ":hold busy\n:say undisturbed")
	testbed.Eventually(t, "the message to run", func() bool { return r.Model.Holding("busy") == 1 })
	before := r.PID()
	rig.Contains(t, r.Run("service", "install"), "left alone")
	rig.Contains(t, r.Try("service", "run").String(), "exit 0", "already running")
	r.Model.Release("busy")
	rig.Contains(t, (<-reply).Stdout, "undisturbed")

	testbed.Eventually(t, "the service to take over", func() bool {
		return strings.Contains(r.Run("service", "install", "--env", "CARRIED"), "running as a service")
	})
	rig.Contains(t, r.ReadFile("asked"), "--user enable "+filepath.Join(r.Home, serviceUnit), "--user restart iris.service")
	pid := r.PID()
	if pid == before {
		t.Fatal("the earlier daemon still runs")
	}
	rig.Contains(t, r.Tell("inanna", ":ask team-alpha :env CARRIED", ":ask team-alpha :env LEFT"), `"response":"yes"`, `"response":"done"`)

	r.Post("team-alpha", ":append "+r.Home+"/begun x", ":hold "+r.Home+"/never")
	testbed.Eventually(t, "the last turn to begin", func() bool { return r.ReadFile("begun") != "" })
	claude := r.Team("team-alpha").PID
	rig.Contains(t, r.Run("service", "uninstall"), "removed")
	rig.Equal(r, "whether a Claude outlived the service", rig.Alive(claude), false)
	testbed.Eventually(t, "the service to stop", func() bool { return !rig.Alive(pid) })
	rig.Contains(t, r.Run("service", "uninstall"), "not installed")
}

func TestServiceWithoutAManagerChangesNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	pretendSystemd(t, r, "echo 'Failed to connect to bus: No medium found' >&2; exit 1")
	r.Run("daemon", "start")
	pid := r.PID()
	rig.Contains(t, r.Fail("service", "install"), "no systemd user manager", "No medium found", "iris works without it")
	if r.PID() != pid || r.ReadFile(serviceUnit) != "" {
		t.Fatal("the failed install had effects")
	}
	r.WriteFile(serviceUnit, "[Unit]\nDescription=another iris\n")
	rig.Contains(t, r.Fail("service", "install"), "not written by iris")
	rig.Contains(t, r.Fail("service", "uninstall"), "not written by iris")
}

func TestShellsCompleteTeamNames(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("payroll")
	env := append(r.Env, "PATH="+filepath.Dir(r.Bin)+":"+os.Getenv("PATH"))
	for typed, want := range map[string]string{"iris team tell ": "payroll team-alpha", "iris revoke-key te": "team-alpha", "iris mcp --team p": "payroll"} {
		got := runOutside(t, env, r.Home, testbed.Need(t, "fish"), "--no-config", "-c", "iris completion fish | source; complete -C $argv[1]", typed)
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("%q offers %q, want %q", typed, got, want)
		}
	}
	if r.PID() != 0 {
		t.Fatal("completing started a daemon")
	}
}
