//go:build linux

package faults

import (
	"fmt"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// withRemote returns a running desktop with the remote team-far, and with
// team-near, which must go on working whatever happens to that.
func withRemote(t *testing.T, env ...string) (*desktop, *sshhost.Host) {
	d := newDesktop(t)
	host := d.SSH(sshhost.Options{Env: append(d.sessionTemp(), env...)})
	d.Local("team-near", unlimited()...)
	d.Remote("team-far", host, unlimited()...)
	d.Run("daemon", "start")
	d.works("team-near")
	d.sleepAll()
	return d, host
}

// outage breaks team-far while one message runs and another waits. The first
// must end as interrupted, and the second run once in a new Claude that has
// the conversation's history.
func (d *desktop) outage(name string, begin func(claude int), end func(), steps ...string) {
	d.T.Helper()
	effect := func(word string) string { return ":append " + filepath.Join(d.Home, name) + " " + word }
	old := d.pidOf("team-far")
	running := d.post("team-far", append(steps, effect("first"), ":sleep 1h")...)
	queued := d.post("team-far", effect("second"), ":recall")
	testbed.Eventually(d.T, "the first message to run", func() bool { return d.ReadFile(name) != "" })

	begin(old)
	rig.Contains(d.T, d.ends(running, wire.Interrupted).Error, "was not sent again")
	end()

	rig.Contains(d.T, d.ends(queued, wire.Done).Response, effect("first"))
	if ran := d.ReadFile(name); ran != "first\nsecond\n" || rig.Alive(old) {
		d.T.Fatalf("ran %q, and the old Claude is alive: %t", ran, rig.Alive(old))
	}
	d.works("team-far")
}

// survives is outage for a Claude that outlives the link: the running message
// gets its reply, and the next one goes to the same process.
func (d *desktop) survives(name string, begin, end func()) {
	d.T.Helper()
	file := filepath.Join(d.Home, name)
	old := d.pidOf("team-far")
	running := d.post("team-far", ":append "+file+" first", ":hold "+file+".go", ":say finished")
	queued := d.post("team-far", ":append "+file+" second", ":pid")
	testbed.Eventually(d.T, "the first message to run", func() bool { return d.ReadFile(name) != "" })

	begin()
	d.WriteFile(name+".go", "")
	end()

	rig.Equal(d.Rig, "the reply", d.ends(running, wire.Done).Response, "finished")
	rig.Equal(d.Rig, "the process", d.ends(queued, wire.Done).Response, fmt.Sprint(old))
	rig.Equal(d.Rig, "what ran", d.ReadFile(name), "first\nsecond\n")
	d.works("team-far")
}

func (d *desktop) seenOffline() {
	d.T.Helper()
	testbed.Eventually(d.T, "status to show the outage", func() bool { return d.warns("team_offline") })
	d.works("team-near")
}

func TestFaultLinkGoesSilent(t *testing.T) {
	t.Parallel()
	d, host := withRemote(t)
	proxy := d.Through("team-far", host)
	d.Edit("team-far", rig.M{"remoteOptions": rig.M{"serverAliveInterval": 1, "serverAliveCountMax": 4}})
	before := d.footprint()
	for i := range size(1, 5) {
		d.survives(fmt.Sprint("blackhole", i), func() { proxy.Blackhole(); d.works("team-near") }, func() { d.seenOffline(); proxy.Resume() })
		// The host never learns that the old link is gone.
		d.survives(fmt.Sprint("stranded", i), proxy.Strand, func() {})
	}
	d.Edit("team-far", rig.M{"detachTimeout": 0})
	d.outage("undetached", func(int) { proxy.Strand() }, func() {})
	d.sleepAll()
	d.returnsTo(before, 24)
}

func TestFaultSSHDRestarts(t *testing.T) {
	t.Parallel()
	d, host := withRemote(t)
	before := d.footprint()
	restart := func() { d.seenOffline(); rig.Must(t, host.Restart()) }
	for i := range size(1, 5) {
		d.survives(fmt.Sprint("restart", i), host.Stop, restart)
	}
	d.Edit("team-far", rig.M{"detachTimeout": 0})
	d.outage("undetached", func(int) { host.Stop() }, restart)
	d.sleepAll()
	d.returnsTo(before, 24)
}

func TestFaultRemoteClaudeFreezes(t *testing.T) {
	t.Parallel()
	d, _ := withRemote(t)
	d.Settings(rig.M{"healthCheckInterval": "300ms"})
	before := d.footprint()
	freeze := func(claude int) {
		// A ping keeps the timeout that it began with, so the short one comes first.
		d.Settings(rig.M{"responseTimeout": "4s"})
		d.works("team-near")
		d.Signal(claude, syscall.SIGSTOP)
	}
	relax := func() { d.Settings(rig.M{"responseTimeout": nil}); d.works("team-near") }
	// A tool may rightly be silent for hours, so only a ping can tell.
	const inTool = `:print {"type":"assistant","message":{"content":[{"type":"tool_use","id":"t","name":"Bash","input":{}}]}}`
	for i := range size(1, 5) {
		d.outage(fmt.Sprint("frozen", i), freeze, relax, inTool)
	}
	d.sleepAll()
	d.returnsTo(before, 24)
}

// To the daemon, a suspended machine is its own timers all falling due at once.
func TestFaultDaemonIsSuspended(t *testing.T) {
	t.Parallel()
	d, _ := withRemote(t)
	daemon, claude := d.status().Daemon.PID, d.pidOf("team-far")
	d.Settings(rig.M{"responseTimeout": "5s"})
	id := d.post("team-far", ":append "+d.Home+"/began x", ":sleep 6s", ":append "+d.Home+"/ended x", ":say finished")
	testbed.Eventually(t, "the message to run", func() bool { return d.ReadFile("began") != "" })
	d.Signal(daemon, syscall.SIGSTOP)
	t.Cleanup(func() { d.Signal(daemon, syscall.SIGCONT) })
	testbed.Eventually(t, "Claude to finish", func() bool { return d.ReadFile("ended") != "" })
	d.Signal(daemon, syscall.SIGCONT)

	rig.Contains(t, d.ends(id, wire.Done).Response, "finished")
	d.Settings(rig.M{"responseTimeout": nil})
	if d.pidOf("team-far") != claude {
		t.Fatal("a healthy Claude was replaced")
	}
}

func TestFaultAKeptLinkClosesByItself(t *testing.T) {
	if size(0, 1) == 0 {
		t.Skip("it takes over a minute, so it is part of make soak")
	}
	t.Parallel()
	d := newDesktop(t)
	host := d.SSH(sshhost.Options{})
	d.Remote("team-far", host)
	proxy := d.Through("team-far", host)
	d.Run("team", "wake", "far")
	d.Run("team", "sleep", "far")
	rig.Equal(d.Rig, "connections after a sleep", proxy.Connections(), 1)
	testbed.Eventually(t, "the connection to close", func() bool { return proxy.Connections() == 0 })
}
