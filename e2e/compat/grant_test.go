package compat

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestAClaudeThatAReleaseLeftRunningGetsItsGrant(t *testing.T) {
	eachLaterRelease(t, func(t *testing.T, old release) {
		turn := leaveRunning(t, old, ":hold upgrade", model.Call("Bash", rig.M{"command": "touch alone && echo ran alone"}))
		turn.Run("daemon", "restart")
		testbed.Eventually(t, "Claude to list the grant's hooks", func() bool { return strings.Contains(turn.spool(), `"source":"flagSettings"`) })
		turn.Crash()
		turn.Model.Release("upgrade")
		testbed.Eventually(t, "the reply to reach the spool", func() bool { return strings.Contains(turn.spool(), `"type":"result"`) })
		turn.isCollected("ran alone")
	})
}
