package e2e

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestPoolEvictsOnlyIdleProcesses(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"maxProcesses": 3})
	for _, name := range []string{"busy", "old", "recent", "new"} {
		r.Local(name)
	}
	held := r.Post("busy", ":hold busy")
	r.Reaches("busy", 1)
	r.Tell("recent", "first")
	evicted, _ := strconv.Atoi(r.Tell("old", ":pid"))
	r.Tell("recent", "again")
	r.Tell("new", "hello")
	for name, want := range map[string]string{"busy": "awake", "old": "asleep", "recent": "awake", "new": "awake"} {
		rig.Equal(r, name, r.Team(name).Status, want)
	}
	rig.Equal(r, "whether the evicted process lives", rig.Alive(evicted), false)
	rig.Equal(r, "its history", r.Tell("old", ":recall"), ":pid")

	// A smaller pool applies at once to the idle, and spares the busy.
	r.Settings(rig.M{"maxProcesses": 1})
	testbed.Eventually(t, "the pool to shrink", func() bool { return r.Status().Pool.ActiveProcesses == 1 })
	waiting := r.Post("new", ":say at last")
	r.Model.Release("busy")
	r.Ends(held, wire.Done)
	r.Ends(waiting, wire.Done)

	r.Settings(rig.M{"maxProcesses": 2})
	rig.Contains(t, r.Tell("old", ":ask recent :ask new hello"), "each of its processes is waiting on another")
}

func TestIdleAndHungProcessesEnd(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-brief", rig.M{"idleTimeout": 200})
	r.Local("team-alpha", rig.M{"env": rig.M{"STANDIN_STUBBORN": "1"}})
	idle, _ := strconv.Atoi(r.Tell("brief", ":pid"))
	hung, _ := strconv.Atoi(r.Tell("alpha", ":pid"))
	r.Becomes("brief", "asleep")
	testbed.Eventually(t, "the idle process to end", func() bool { return !rig.Alive(idle) })
	rig.Equal(r, "a team with the usual timeout", r.Team("alpha").Status, "awake")

	r.Settings(rig.M{"responseTimeout": 500})
	rig.Contains(t, r.Ends(r.Post("alpha", ":hang"), wire.Interrupted).Error, "silent for 500ms")
	r.Settings(rig.M{"responseTimeout": nil})
	r.Edit("team-alpha", rig.M{"env": nil})
	rig.Contains(t, r.Tell("alpha", ":recall"), ":pid")
	rig.Equal(r, "whether the hung process lives", rig.Alive(hung), false)

	// Between messages, only a ping can find it out.
	r.Settings(rig.M{"responseTimeout": "2s", "healthCheckInterval": 100})
	r.Run("team", "sleep", "alpha")
	r.Run("team", "wake", "alpha")
	if pid := r.Team("alpha").PID; pid != 0 {
		r.SignalNamed(pid, "STOP")
	}
	testbed.Eventually(t, "the ping to fail", func() bool { return r.Team("alpha").Reason != "" })
	rig.Contains(t, r.Team("alpha").Reason, "silent")
}

func TestSimultaneousWakes(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	// A host that takes connections and never greets them.
	silent, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Must(t, err)
	defer func() { _ = silent.Close() }()
	const remotes = 6
	for i := range remotes {
		r.Edit(fmt.Sprint("team-", i), rig.M{
			"remote": "127.0.0.1", "path": "/", "remoteOptions": rig.M{"port": silent.Addr().(*net.TCPAddr).Port, "connectTimeout": "80s"},
		})
	}
	r.Local("alpha", rig.M{"env": rig.M{"STANDIN_START": ":append " + r.Home + "/starts x\n:hold start"}})
	r.Run("daemon", "start")

	all := r.Start("team", "wake", "--all")
	wakes := []<-chan rig.Output{r.Start("team", "wake", "alpha"), r.Start("team", "wake", "alpha"), r.Start("team", "tell", "alpha", "hello")}
	testbed.Eventually(t, "every team to be waking", func() bool {
		return strings.Count(r.Run("status", "--json"), `"state": "waking"`) == remotes+1 && r.Team("alpha").Queued == 1
	})
	r.Model.Release("start")
	for _, wake := range wakes {
		rig.Equal(r, "a wake's exit status", (<-wake).Code, 0)
	}
	rig.Equal(r, "the processes started", r.ReadFile("starts"), "x\n")

	accept := func(within time.Duration) (net.Conn, error) {
		rig.Must(t, silent.SetDeadline(time.Now().Add(within)))
		return silent.Accept()
	}
	var handshakes []net.Conn
	for range 4 {
		conn, err := accept(testbed.Patience)
		rig.Must(t, err)
		handshakes = append(handshakes, conn)
	}
	if _, err := accept(100 * time.Millisecond); err == nil {
		t.Fatal("a fifth handshake began")
	}
	for _, conn := range handshakes {
		rig.Must(t, conn.Close())
	}
	for range remotes - 4 {
		conn, err := accept(testbed.Patience)
		rig.Must(t, err)
		rig.Must(t, conn.Close())
	}
	rig.Must(t, silent.Close()) // each wake tries again
	rig.Contains(t, (<-all).Stdout, "6 failed")
}

func TestSecurityRemoteTeamCannotFillThePool(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"maxProcesses": 5})
	r.Remote("inanna", r.SSH(sshhost.Options{}), rig.Allow("quick_message", "team-*"))
	var sent []string
	door := r.Door("inanna")
	for i := range 4 {
		r.Local(fmt.Sprint("team-", i))
		sent = append(sent, rig.Result[wire.Reply](door, "quick_message", fmt.Sprintf(`{"toTeam":"team-%d","message":":hold guests"}`, i)).MessageID)
	}
	r.Reaches("guests", 2)
	r.Tell("team-2", "there is room for me")
	r.Tell("team-3", "and for me")
	rig.Equal(r, "the turns running for inanna", r.Model.Holding("guests"), 2)
	r.Model.Release("guests")
	for _, id := range sent {
		r.Ends(id, wire.Done)
	}
}

func TestAMessageSaysWhoHoldsTheRoomThatItWaitsFor(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Settings(rig.M{"maxProcesses": 2})
	for _, name := range []string{"one", "two", "third"} {
		r.Local(name)
	}
	r.Post("one", ":call Bash {}")
	r.Post("two", ":call Bash {}")
	testbed.Eventually(t, "both to ask", func() bool { return r.Status().PendingApprovals == 2 })

	const room = "third is waiting for room in the pool of 2, which is held by "
	holders := []string{"one (waiting for your approval)", "two (waiting for your approval)"}
	screen := r.Terminal("team", "tell", "third", ":say at last")
	screen.Expect(room)
	rig.Contains(t, r.Run("status"), append(holders, room, "iris approvals")...)
	rig.Contains(t, r.Fail("team", "tell", "third", "--timeout", "100ms", "hello"), append(holders, "still queued", room)...)

	r.Run("approvals", "allow", r.NextApproval().ID)
	screen.Expect("at last")
	rig.Lacks(t, r.Run("status"), "waiting for room")
}
