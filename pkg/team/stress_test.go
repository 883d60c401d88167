package team_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

const stressPool = 4

var stressed = []team.ID{
	alpha, beta, gamma, to("remote"), {Caller: "remote", Team: "alpha"}, {Caller: "remote", Team: "beta"}, {Caller: "remote>alpha", Team: "gamma"},
}

type sent struct {
	id              team.ID
	messageID, text string
}

// Whatever happens, each message ends once, Claude hears each at most once and
// in order, and the pool keeps its size.
func TestStress(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			simulate(t, func(w *world) {
				w.poolOf(stressPool)
				w.host.delay = time.Duration(seed%3) * 100 * time.Millisecond
				var users sync.WaitGroup
				sentBy := make([][]sent, 4)
				for i := range sentBy {
					users.Go(func() { sentBy[i] = w.meddle(rand.New(rand.NewPCG(seed, uint64(i))), i) })
				}
				users.Wait()
				w.hostDown(nil)
				w.pass(90 * time.Minute)
				w.checkAtRest()
				for _, list := range sentBy {
					w.checkFates(list)
				}
			})
		})
	}
}

// meddle acts at whole tenths of a second, so that users often act at once.
func (w *world) meddle(r *rand.Rand, user int) (list []sent) {
	scripts := []string{"say", "say", "say", "work 300ms", "work 2s", "think 100ms", "fail", "exit", "stray", "background 200ms", "deaf 15s", "ask delta work 100ms"}
	for step := range 100 {
		time.Sleep(time.Duration(r.IntN(3)) * 100 * time.Millisecond)
		id := stressed[r.IntN(len(stressed))]
		switch r.IntN(24) {
		case 0, 1:
			ctx, cancel := context.WithTimeout(w.t.Context(), time.Duration(r.IntN(5))*100*time.Millisecond)
			_, _, _ = w.Wake(ctx, id, nobody)
			cancel()
		case 2:
			_, _ = w.Sleep(only(id), r.IntN(2) == 0)
		case 3:
			w.Cancel(only(id), r.IntN(2) == 0, errStop)
		case 4:
			if err := w.Reset(only(id), r.IntN(2) == 0); err != nil {
				w.t.Error(err)
			}
		case 5:
			w.Kill(func(other team.ID) bool { return other.Team == id.Team }, errStop)
		case 6:
			w.host.cut()
		case 7:
			w.hostDown([]error{nil, nil, nil, unreachable{}}[r.IntN(4)])
		case 8:
			w.policy.change(func(p *policy) { p.settings.Flags = []string{fmt.Sprint("--model=", r.IntN(2))} })
			w.Recheck()
		case 9:
			if len(list) > 0 {
				w.CancelMessage(list[len(list)-1].messageID, errStop)
			}
		default:
			text := fmt.Sprintf("%s #%d.%d", scripts[r.IntN(len(scripts))], user, step)
			messageID, err := w.Send(w.t.Context(), id, team.Draft{Text: text, Persist: r.IntN(3) == 0})
			if err != nil {
				w.t.Error(err)
			}
			list = append(list, sent{id, messageID, text})
		}
	}
	return list
}

func (w *world) checkAtRest() {
	if w.host.most > stressPool || len(w.host.live) > 0 {
		w.t.Errorf("the pool held %d processes, and still holds %d", w.host.most, len(w.host.live))
	}
	for _, c := range w.Conversations(everyone) {
		if (c.State != team.Asleep && c.State != team.Offline) || c.Queued > 0 {
			w.t.Errorf("stuck: %+v", c)
		}
	}
}

// checkFates takes the messages of one user, in the order of sending.
func (w *world) checkFates(list []sent) {
	last := map[team.ID]int{}
	for _, s := range list {
		endings, heard := w.endings[s.messageID], w.host.heard[s.id]
		at := slices.Index(heard, s.text)
		switch {
		case len(endings) != 1:
			w.t.Errorf("%q ended as %v", s.text, endings)
			continue
		case at < 0 && endings[0] == team.Done:
			w.t.Errorf("%q is done, and was never heard", s.text)
		case at >= 0 && (at < last[s.id] || slices.Contains(heard[at+1:], s.text)):
			w.t.Errorf("%q was heard out of order or twice: %q", s.text, heard)
		}
		last[s.id] = max(last[s.id], at)
		// One whose conversation was deleted is gone.
		if msg, err := w.Await(w.t.Context(), s.messageID, nobody, everyone); err == nil {
			if msg.Status != endings[0] || (msg.Status == team.Done && msg.Reply != s.text && s.text[:3] != "ask") {
				w.t.Errorf("%q ended as %s, and is stored as %+v", s.text, endings[0], msg)
			}
		}
	}
}
