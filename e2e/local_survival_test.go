package e2e

import (
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/wire"
)

func TestALocalTurnOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Local("alpha", rig.M{"grantPermission": "yes"})
	r.Run("team", "wake", "alpha")
	port := r.Team("alpha").DoorPort
	survives(r, "alpha", "restart", func() {
		out := r.Try("daemon", "restart")
		rig.Equal(r, "the warnings of a restart", out.Stderr, "")
	})
	survives(r, "alpha", "sigterm", func() {
		daemon := r.PID()
		r.Signal(daemon, syscall.SIGTERM)
		testbed.Eventually(t, "the daemon to end", func() bool { return !rig.Alive(daemon) })
	})
	survives(r, "alpha", "sigkill", r.Crash)
	rig.Equal(r, "the door's port", r.Team("alpha").DoorPort, port)
	survives(r, "alpha", "losing-its-port", func() {
		r.Crash()
		other, err := net.Listen("tcp4", "127.0.0.1:"+strconv.Itoa(port))
		rig.Must(t, err)
		t.Cleanup(func() { _ = other.Close() })
	})

	for name, before := range map[string]func(){"stop": func() {}, "stop-after-a-crash": r.Crash} {
		id := r.Post("alpha", ":hold "+name)
		r.Reaches(name, 1)
		claude := r.Team("alpha").PID
		before()
		r.Run("daemon", "stop")
		rig.Equal(r, "whether Claude outlived "+name, rig.Alive(claude), false)
		r.Ends(id, wire.Interrupted)
	}
}

// survivorScript runs each line of the FIFO "orders" as arguments of iris, with nothing in
// its environment that marks it as a team's.
const survivorScript = `#!/bin/sh
unset IRIS_TEAM
cd "$HOME" && mkfifo orders && exec 3<>orders && echo yes >ready
while read -r name arguments <&3 && [ "$name" != end ]; do
	"$1" $arguments >answer 2>&1
	echo "exit $?" >>answer
	mv answer "$name"
done
`

func TestSecurityASurvivingClaudeIsNotTheOperator(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	pretendSystemd(t, r, "")
	r.Local("alpha", rig.M{"grantPermission": "yes"})
	id := r.Post("alpha", model.Call("Bash", rig.M{"command": r.WriteFile("survivor", survivorScript) + " " + r.Bin}))
	testbed.Eventually(t, "the command to run", func() bool { return r.ReadFile("ready") != "" })
	refused := func(arguments string) {
		t.Helper()
		name := strings.ReplaceAll(arguments, " ", "_")
		r.WriteFile("orders", name+" "+arguments+"\n")
		testbed.Eventually(t, "iris "+arguments+" to end", func() bool { return r.ReadFile(name) != "" })
		rig.Contains(t, r.ReadFile(name), "runs under the Claude of alpha")
	}

	r.Crash()
	for _, arguments := range []string{
		"status", "daemon run", "daemon restart", "team add mine --path .", "revoke-key alpha", "keystore migrate file", "service install", "service uninstall",
	} {
		refused(arguments)
		rig.Equal(r, "the daemon after iris "+arguments, r.PID(), 0)
	}
	r.Run("daemon", "start")
	refused("approvals list")
	r.WriteFile("orders", "end\n")
	r.Ends(id, wire.Done)
}
