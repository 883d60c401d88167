package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestATurnThatAReleaseLeftRunningIsCollected(t *testing.T) {
	eachLaterRelease(t, func(t *testing.T, old release) {
		t.Run("after a restart", func(t *testing.T) {
			turn := leaveRunning(t, old, ":hold upgrade", callBack)
			turn.Run("daemon", "restart")
			turn.Model.Release("upgrade")
			turn.isCollected("called back")
		})
		t.Run("after kill -9", func(t *testing.T) {
			turn := leaveRunning(t, old, ":hold upgrade", callBack)
			turn.Crash()
			turn.Run("daemon", "start")
			turn.Model.Release("upgrade")
			turn.isCollected("called back")
		})
		t.Run("when it ended with no daemon", func(t *testing.T) {
			turn := leaveRunning(t, old, ":hold upgrade", ":say ended alone")
			turn.Crash()
			turn.Model.Release("upgrade")
			testbed.Eventually(t, "the reply to reach the spool", func() bool { return strings.Contains(turn.spool(), `"type":"result"`) })
			turn.isCollected("ended alone")
		})
	})
}

const callBack = ":ask team-near :say called back"

// leftTurn is a turn on an SSH host that a release's daemon began, with a message
// queued behind it. Its Rig has the current binary.
type leftTurn struct {
	*rig.Rig
	dir, tmp        string // the team's folder, and its host's TMPDIR
	claude          int    // the process id
	running, queued string // the messages' ids
}

// leaveRunning returns once the turn has reached the first of its steps, ":hold upgrade".
func leaveRunning(t *testing.T, old release, steps ...string) *leftTurn {
	r := rig.Real(t)
	turn := &leftTurn{Rig: r, tmp: t.TempDir()}
	host := r.SSH(sshhost.Options{Env: []string{"TMPDIR=" + turn.tmp}})
	turn.dir = r.Remote("team-far", host, rig.Allow("send_message", "team-near"), rig.M{"grantPermission": "yes"})
	r.Local("team-near", rig.M{"claudePath": testbed.Build(t, "./internal/testbed/standin")})
	note := func(word string) string { return model.Call("Bash", rig.M{"command": "echo " + word + " >> ran"}) }
	current := r.Bin

	r.Bin = old.binary
	turn.running = r.Post("far", note("running"), model.Script(steps...))
	turn.queued = r.Post("far", note("queued"), callBack)
	r.Reaches("upgrade", 1)
	turn.claude = r.Team("far").PID
	r.Bin = current
	return turn
}

// spool returns what Claude has written on its host.
func (turn *leftTurn) spool() string {
	paths, _ := filepath.Glob(filepath.Join(turn.tmp, "iris.*", "out"))
	rig.Equal(turn.Rig, "the number of spools", len(paths), 1)
	text, _ := os.ReadFile(paths[0])
	return string(text)
}

// isCollected wants both messages answered, once each and in order. The second may
// get a new Claude, since this build may start one with other arguments.
func (turn *leftTurn) isCollected(reply string) {
	rig.Contains(turn.T, turn.Ends(turn.running, wire.Done).Response, reply)
	rig.Contains(turn.T, turn.Ends(turn.queued, wire.Done).Response, "called back")
	ran, _ := os.ReadFile(filepath.Join(turn.dir, "ran"))
	rig.Equal(turn.Rig, "what ran", string(ran), "running\nqueued\n")
	rig.Equal(turn.Rig, "failed logins", len(turn.Audit("--event", "auth_failure")), 0)
	rig.Lacks(turn.T, turn.Try("status").Stderr, "the running daemon is")

	turn.Run("daemon", "stop")
	testbed.Eventually(turn.T, "the release's Claude to end", func() bool { return !rig.Alive(turn.claude) })
}
