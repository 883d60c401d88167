// Package e2e tests the built binary, as its users run it.
package e2e

import (
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/pkg/audit"
)

func TestRemoteClaudeCallsBack(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-alpha")
	host := r.SSH(sshhost.Options{})
	remote, err := host.WriteClient(r.Home, "inanna")
	rig.Must(t, err)
	_, err = host.Mkdir("app")
	rig.Must(t, err)

	// The path is what the desktop's shell makes of ~/app.
	r.Run("team", "wake", "inanna", "--remote", remote, "--path", r.Home+"/app", "--claude-path", r.Claude,
		"--allow-tool", "send_message", "--allow-target", "team-*")
	if n := r.Model.Count(); n != 0 {
		t.Fatalf("waking made %d model requests", n)
	}
	rig.Contains(t, r.Tell("inanna", ":ask team-alpha :say the schema"), `"response":"the schema"`)

	entries := r.Audit("--team", "inanna", "--since", "24 hours ago")
	if len(entries) != 1 {
		t.Fatalf("want one entry, got %+v", entries)
	}
	if e := entries[0]; e.Event != audit.EventCall || e.Tool != "send_message" || e.TargetTeam != "team-alpha" ||
		e.Result != audit.Success || !e.Authenticated || !e.Authorized || e.SSHSessionID == "" {
		t.Fatalf("wrong entry: %+v", e)
	}

	r.Run("revoke-key", "inanna")
	r.Run("daemon", "stop")
	rig.Contains(t, r.Fail("team", "wake", "inanna"), "revoked", "rotate-key")
	if left := host.Processes(); len(left) > 0 {
		t.Fatalf("processes are left on the host: %v", left)
	}
}
