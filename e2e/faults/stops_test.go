//go:build linux

package faults

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

func (f *farHost) ended(t turn) {
	f.T.Helper()
	testbed.Eventually(f.T, "iris to end Claude", func() bool { return !rig.Alive(t.claude) })
	testbed.Eventually(f.T, "the stop to be confirmed", func() bool {
		records := rows[string](f.desktop, `SELECT handle FROM processes WHERE CAST(handle AS INTEGER) = ?`, t.claude)
		return len(records) == 0 && !f.warns("stop_unconfirmed")
	})
}

// Nothing tells iris that the link has gone, and the daemon does not outlive the outage.
func TestFaultAStopOnASilentLinkIsFinishedLater(t *testing.T) {
	t.Parallel()
	for command, says := range map[string]string{
		"team sleep --force far":  "has been told to stop; the host of team-far has not confirmed the stop",
		"team cancel far":         "has not confirmed the stop",
		"team reboot far":         "has started afresh; the host of team-far has not confirmed the stop",
		"team remove --force far": "has not confirmed the stop",
		"daemon stop":             "has not confirmed the stop",
		"lockdown far":            "has not seen every Claude of team-far end",
	} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			f := newFarHost(t)
			f.Edit("team-far", rig.M{"remoteOptions": rig.M{"connectTimeout": "2s"}})
			turn := f.begin()
			f.proxy.Strand()
			f.proxy.Blackhole()
			out := f.Try(strings.Fields(command)...)
			rig.Contains(t, out.Stdout+out.Stderr, says)
			if command != "daemon stop" {
				testbed.Eventually(t, "status to list the stop", func() bool { return f.warns("stop_unconfirmed") })
				f.Crash()
			}

			f.Run("daemon", "start")
			testbed.Eventually(t, "the next daemon to list it", func() bool { return f.warns("stop_unconfirmed") })
			for _, team := range f.status().Teams {
				if team.Name == "team-far" && (team.Status == "asleep" || team.UnconfirmedStops != 1) {
					t.Fatalf("its Claude lives, and the status is %+v", team.TeamState)
				}
			}
			rig.Equal(f.Rig, "whether Claude lives", rig.Alive(turn.claude), true)
			f.proxy.Resume()
			f.ended(turn)
		})
	}
}

func TestFaultASleepReachesAHostOverANewConnection(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	turn := f.begin()
	f.proxy.Strand()
	slept := f.Start("team", "sleep", "--force", "far")
	testbed.Eventually(t, "the team to sleep", func() bool { return f.team("team-far").Status == "asleep" })
	rig.Equal(f.Rig, "whether Claude lives once status says so", rig.Alive(turn.claude), false)
	rig.Equal(f.Rig, "the answer", (<-slept).Stdout, "team-far is asleep\n")
}

func TestFaultOneNameLeadsToTwoMachines(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	other := f.host.Sibling(t, "node2")
	first, err := os.Hostname()
	rig.Must(t, err)
	elsewhere := "its claude is on " + first + ", but the login has led to node2"
	landOnTheOther := func() {
		f.proxy.Divert(other)
		f.proxy.Cut()
		testbed.Eventually(t, "status to name the machines", func() bool { return strings.Contains(f.team("team-far").Reason, elsewhere) })
	}

	// The turn is collected when a login leads to its machine again.
	turn := f.begin()
	landOnTheOther()
	next := f.post("team-far", ":pid")
	turn.release()
	f.proxy.Divert(f.host)
	rig.Equal(f.Rig, "the reply", f.ends(turn.id, wire.Done).Response, "finished")
	f.ends(next, wire.Done)
	rig.Equal(f.Rig, "the process", f.pidOf("team-far"), turn.claude)

	// The other machine can't confirm a stop, and gets no Claude on that session.
	turn = f.begin()
	landOnTheOther()
	rig.Contains(t, f.Run("team", "sleep", "--force", "far"), "has not confirmed the stop", elsewhere)
	rig.Contains(t, f.Fail("team", "tell", "far", "hello"), "starts no second", elsewhere, "assume-stopped")
	rig.Equal(f.Rig, "whether Claude lives", rig.Alive(turn.claude), true)
	f.proxy.Divert(f.host)
	f.ended(turn)

	// What an ended Claude has left in the shared home is read from either.
	turn = f.begin()
	landOnTheOther()
	turn.release()
	testbed.Eventually(t, "the reply to be written", func() bool {
		spool, _ := os.ReadFile(f.file("out"))
		return strings.Contains(string(spool), `"result":"finished"`)
	})
	f.Signal(turn.claude, syscall.SIGTERM)
	rig.Equal(f.Rig, "the reply", f.ends(turn.id, wire.Done).Response, "finished")
	f.proxy.Divert(f.host)
	f.sleepAll()

	// Only the user can say that a machine is gone for good.
	turn = f.begin()
	landOnTheOther()
	rig.Contains(t, f.Run("team", "assume-stopped", "far"), "has not seen end: 1")
	f.ends(turn.id, wire.Cancelled)
	f.works("team-far")
}

func TestFaultACutAfterAWithdrawalWasUndoneCancelsNothing(t *testing.T) {
	t.Parallel()
	f := newFarHost(t)
	for withdraw, undo := range map[string]string{"disable-reverse-mcp": "enable-reverse-mcp", "revoke-key": "rotate-key"} {
		turn := f.begin(":call get_date")
		f.Run(withdraw, "far")
		f.Run(undo, "far")
		f.whileAway(func() {})
		f.Becomes("far", "awake")
		turn.release()
		rig.Contains(t, f.ends(turn.id, wire.Done).Response, "finished", `"iso"`)
	}
}

func TestFaultAReplyOutlastsAFullDiskAndTheDaemon(t *testing.T) {
	t.Parallel()
	d, disk := onSmallDisk(t)
	id := d.post("team-alpha", ":hold full", ":say finished")
	d.Reaches("full", 1)
	daemon := d.status().Daemon.PID
	disk.fill(t)
	d.Model.Release("full")
	testbed.Eventually(t, "the turn to end", func() bool { return d.team("team-alpha").Busy == 0 })
	d.Signal(daemon, syscall.SIGTERM)
	testbed.Eventually(t, "the daemon to stop", func() bool { return !rig.Alive(daemon) })

	disk.free(t)
	d.Run("daemon", "start")
	rig.Equal(d.Rig, "the reply", d.ends(id, wire.Done).Response, "finished")
}
