package compat

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
)

// An upgrade replaces the binary and leaves the release's daemon running.
func TestANewCommandLineMeetsAReleasesDaemon(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		const notice = "the running daemon is"
		r := rig.New(t)
		r.Local("team-alpha")
		current := r.Bin
		r.Bin = old.binary
		r.Tell("alpha", ":say before the upgrade")
		r.Bin = current

		for _, command := range []string{
			"status", "--json status", "daemon status", "daemon start", "team list", "team status alpha", "team report alpha", "team wake alpha",
			"team tell alpha hello", "approvals list", "upstream list", "key list", "metrics", "alerts list", "audit-verify",
			"revoke-key alpha", "rotate-key alpha",
		} {
			out := r.Try(strings.Fields(command)...)
			if out.Code != 0 || strings.Count(out.Stderr, notice) != 1 || !strings.Contains(out.Stderr, `"iris daemon restart"`) {
				t.Errorf("iris %s should work, and say once that the daemon is older: %s", command, out)
			}
		}
		// The release has no such route.
		rig.Contains(t, r.Try("team", "diff", "alpha").Stderr, notice)

		rig.Lacks(t, r.Try("daemon", "restart").Stderr, `"iris daemon restart"`)
		out := r.Try("team", "tell", "alpha", ":recall")
		rig.Contains(t, out.Stdout, "before the upgrade")
		rig.Lacks(t, out.Stderr, notice)

		// A script may still hold the release's command line.
		r.Bin = old.binary
		rig.Equal(r, "the reply", r.Tell("alpha", ":say after"), "after")
	})
}

func TestAReleasesDaemonShowsARequestWholeOrNotAtAll(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		r := rig.New(t)
		r.Local("team-alpha")
		current := r.Bin
		r.Bin = old.binary
		r.Post("alpha", `:call Bash {"command":"make deploy"}`)
		r.NextApproval()
		r.Bin = current

		if old.name == firstRelease {
			rig.Contains(t, r.Fail("approvals"), "too old to show", `"iris daemon restart"`)
			rig.Contains(t, r.Fail("doctor"), `"iris daemon restart"`)
			screen, code := r.Terminal("tell", "alpha", "hello").Wait()
			rig.Equal(r, "whether tell failed", code != 0, true)
			rig.Contains(t, screen, `"iris daemon restart"`)
			rig.Lacks(t, screen, "wants to use")
		} else {
			rig.Contains(t, r.Run("approvals"), "$ make deploy")
		}

		rig.Contains(t, r.Run("daemon", "stop"), "the daemon has stopped")
		rig.Equal(r, "the daemon's process", r.PID(), 0)
	})
}
