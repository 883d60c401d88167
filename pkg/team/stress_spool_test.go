package team_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// Users meddle at once with processes that have spools, while iris restarts. Each message
// must end once, having reached one Claude at most, and nothing may be left awake.
func TestStressWithSpools(t *testing.T) {
	for seed := range uint64(4) {
		puppets(t, func(w *world, h *puppetHost) {
			w.poolOf(2)
			ids := []team.ID{alpha, beta, gamma}
			var mu sync.Mutex
			var sent []string
			all, answered := map[*puppet]bool{}, map[string]bool{}
			// answer and note need h.mu.
			answer := func() {
				mu.Lock()
				defer mu.Unlock()
				for _, p := range h.running {
					all[p] = true
					in := strings.Join(p.input, "")
					for _, id := range sent {
						if p.ended == nil && !answered[p.handle+id] && strings.Contains(in, id) {
							answered[p.handle+id] = true
							p.spool = fmt.Appendf(p.spool, `{"type":"result","subtype":"success","user_message_uuid":%q,"result":"ok"}`+"\n", id)
						}
					}
				}
			}
			note := func() {
				for _, p := range h.running {
					all[p] = true
				}
			}
			for round := range uint64(4) {
				m := w.Manager
				var users sync.WaitGroup
				for u := range uint64(4) {
					users.Go(func() {
						r := rand.New(rand.NewPCG(seed, round*9+u))
						for range 20 {
							time.Sleep(time.Duration(r.IntN(2)) * 500 * time.Millisecond)
							id := ids[r.IntN(3)]
							h.change(note)
							switch r.IntN(20) {
							case 0:
								m.Kill(only(id), errStop)
							case 1:
								m.Cancel(only(id), r.IntN(2) == 0, errStop)
							case 2:
								m.Abandon(only(id), errStop)
							case 3:
								_ = m.Reset(only(id), false)
							case 4, 5, 6:
								h.change(func() {
									for _, p := range h.running {
										if p.id == id && p.current.breakAt < 0 {
											p.current.breakAt = len(p.spool)
										}
									}
								})
							case 7:
								h.setDown([]error{nil, nil, unreachable{}}[r.IntN(3)])
							case 8:
								h.change(func() {
									for _, p := range h.running {
										if p.id == id {
											p.ended = []error{team.ErrLeftAlone, errors.New("exit")}[r.IntN(2)]
										}
									}
								})
							case 9, 10, 11:
								h.change(answer)
							case 12:
								ctx, cancel := context.WithTimeout(context.Background(), time.Second)
								_ = m.HandOver(ctx, id, func(ctx context.Context, _ team.InteractiveLaunch) error { <-ctx.Done(); return nil })
								cancel()
							default:
								if mid, err := m.Send(context.Background(), id, team.Draft{Text: "x", Persist: r.IntN(2) == 0}); err == nil {
									mu.Lock()
									sent = append(sent, mid)
									mu.Unlock()
								}
							}
						}
					})
				}
				time.Sleep(4 * time.Second)
				if (seed+round)%3 == 0 {
					m.Close()
				} else {
					m.Detach()
				}
				users.Wait()
				w.pass(time.Minute)
				h.reopen(w)
			}
			h.setDown(nil)
			for range 100 {
				h.change(answer)
				w.pass(20 * time.Second)
			}
			w.pass(3 * time.Hour)
			for _, id := range sent {
				n := 0
				h.change(func() {
					for p := range all {
						if strings.Contains(strings.Join(p.input, ""), id) {
							n++
						}
					}
				})
				if e := w.endings[id]; len(e) != 1 || n > 1 {
					w.t.Errorf("seed %d: ended as %v, heard by %d", seed, e, n)
				}
			}
			for _, c := range w.Conversations(everyone) {
				if c.State != team.Asleep && c.State != team.Offline {
					w.t.Errorf("seed %d: stuck %+v", seed, c)
				}
			}
			var left int
			w.must(w.db.Get(&left, `SELECT (SELECT count(*) FROM attachments)+(SELECT count(*) FROM conversations WHERE wish = 'run')`))
			if left > 0 {
				w.t.Errorf("seed %d: %d rows", seed, left)
			}
		})
	}
}
