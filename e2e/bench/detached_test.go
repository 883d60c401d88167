package bench

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

// BenchmarkRemoteMessage sets a Claude behind a FIFO and a spool against the first
// release's, which was on the SSH channel itself.
func BenchmarkRemoteMessage(b *testing.B) {
	sender := func(newOne func(testing.TB) *rig.Rig, bin string) func() {
		r := newOne(b)
		r.Bin = filepath.Join(testbed.Root(), "bin", bin)
		r.Remote("team-remote", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-*"))
		r.Run("team", "wake", "team-remote")
		client, in := apiclient.New(r.IrisHome), wire.SendArgs{Timeout: new(wire.WaitForever)}
		in.ToTeam, in.Message = "team-remote", ":say hello"
		return func() {
			if reply, err := apiclient.Call(b.Context(), client, wire.SendMessage, in); err != nil || reply.Response != "hello" {
				b.Fatal(reply, err)
			}
		}
	}
	// Turn by turn, since Claude slows as its history grows.
	compare := func(newOne func(testing.TB) *rig.Rig, turns int) (float64, string) {
		sendNow, sendThen := sender(newOne, "iris"), sender(newOne, "release/iris")
		var now, then samples
		for range turns {
			now, then = append(now, timed(sendNow)), append(then, timed(sendThen))
		}
		got, want := now.quantile(0.5), then.quantile(0.5)
		return ratio(got, want), fmt.Sprintf("%s against %s", got, want)
	}
	got, detail := compare(rig.Real, 100)
	atMost("message to an awake remote team, p50", got, 1.2, "x", detail)
	got, detail = compare(rig.New, 1000)
	inform("the same, with a stand-in that takes no time", got, "x", detail)
}

// BenchmarkReturn times a reply that was finished while the link was down. iris is
// by then waiting in a new connection, so it notices the link's return at once.
func BenchmarkReturn(b *testing.B) {
	r := newRig(b, rig.Real)
	host := r.SSH(sshhost.Options{})
	r.Remote("team-remote", host, rig.Allow("send_message", "team-*"))
	proxy, client := r.Through("team-remote", host), apiclient.New(r.IrisHome)
	var times samples
	for round := range 9 {
		hold := fmt.Sprint("round", round)
		id := r.Post("team-remote", ":hold "+hold, ":say finished")
		r.Reaches(hold, 1)
		proxy.Blackhole()
		proxy.Cut()
		r.Model.Release(hold)
		time.Sleep(time.Second)
		times = append(times, timed(func() {
			proxy.Resume()
			reply, err := apiclient.Call(b.Context(), client, wire.MessageResult, wire.ResultArgs{MessageID: id})
			if err != nil || !strings.Contains(reply.Response, "finished") {
				b.Fatal(reply, err)
			}
		}))
	}
	atMost("reply after the link returns, slowest of 9", times.quantile(1).Seconds(), 1, " s", fmt.Sprintf("p50 %s", times.quantile(0.5)))
}
