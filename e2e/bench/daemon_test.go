package bench

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func BenchmarkIdle(b *testing.B) {
	r := newRig(b, rig.New)
	r.Local("team-alpha")
	r.Remote("team-remote", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-*"))
	r.Run("daemon", "start")
	pid := r.PID()
	switches := func() (n float64) {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
		for _, thread := range threads {
			n += procField(b, thread, "voluntary_ctxt_switches")
		}
		return n
	}
	// Private memory is the heap, the stacks and written data. Resident memory adds
	// the binary's own pages, which the kernel shares and can drop at any time.
	memory := func(when string) {
		atMost(when+", private", megabytes(b, pid, "RssAnon"), 15, " MB", "")
		inform(when+", resident", megabytes(b, pid, "VmRSS"), " MB", fmt.Sprintf("%.1f MB at the peak of its work so far", megabytes(b, pid, "VmHWM")))
	}
	const watch = 10 * time.Second
	time.Sleep(watch / 2)
	before := switches()
	time.Sleep(watch)
	memory("idle daemon")
	inform("idle daemon, wake-ups a second", (switches()-before)/watch.Seconds(), "", "of all its threads")

	r.Tell("team-remote", ":ask team-alpha :say hello")
	r.Run("team", "sleep", "team-remote")
	r.Run("team", "sleep", "team-alpha")
	time.Sleep(watch)
	memory("idle again after the main job")
}

func BenchmarkManyTeams(b *testing.B) {
	few, many := peakWith(b, 20), peakWith(b, 200)
	inform("20 remote teams calling, peak resident", few, " MB", "")
	atMost("200 remote teams calling, peak resident", many, 150, " MB", fmt.Sprintf("%.2f MB for each team more", (many-few)/180))
	atMost("200 teams against 20", many/few, 10, "x", "")
}

// peakWith has that many teams make their calls at once, and checks that none was lost.
func peakWith(b *testing.B, teams int) float64 {
	const callsEach = 50
	r := newRig(b, rig.New)
	host := r.SSH(sshhost.Options{})
	r.Local("team-alpha")
	r.Settings(rig.M{"maxProcesses": teams})
	for i := range teams {
		r.Remote(fmt.Sprintf("remote-%d", i), host, rig.Allow("list_teams", "team-*"), unlimited)
	}
	r.Run("team", "wake", "remote-0")
	defer r.Run("daemon", "stop")

	client := apiclient.New(r.IrisHome)
	var wg sync.WaitGroup
	for i := range teams {
		in := wire.SendArgs{Timeout: new(wire.WaitForever)}
		in.ToTeam, in.Message = fmt.Sprintf("remote-%d", i), fmt.Sprintf(":hold all\n:repeat %d :call list_teams {}", callsEach)
		wg.Go(func() {
			reply, err := apiclient.Call(b.Context(), client, wire.SendMessage, in)
			if err != nil || strings.Count(reply.Response, "totalTeams") != callsEach {
				b.Errorf("%s: %v, %+v", in.ToTeam, err, reply)
			}
		})
	}
	for deadline := time.Now().Add(3 * time.Minute); r.Model.Holding("all") < teams && !b.Failed() && time.Now().Before(deadline); {
		time.Sleep(100 * time.Millisecond)
	}
	r.Model.Release("all")
	wg.Wait()
	if recorded := len(r.Audit("--tool", "list_teams", "--result", "success")); recorded != teams*callsEach {
		b.Errorf("%d of %d calls are on record", recorded, teams*callsEach)
	}
	return megabytes(b, r.PID(), "VmHWM")
}
