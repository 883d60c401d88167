package team_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

var errStop = errors.New("the user said stop")

func TestMessagesGoOneAtATimeInOrder(t *testing.T) {
	simulate(t, func(w *world) {
		first, second, third := w.send(alpha, "work 1m"), w.send(alpha, "fail"), w.send(alpha, "stray")
		w.is(first, team.Running)
		w.is(second, team.Queued)
		w.heard(alpha, "work 1m")
		w.ends(first, team.Done, "work 1m")
		w.ends(second, team.Failed, "claude failed")
		w.ends(third, team.Done, "stray")
		w.heard(alpha, "work 1m, fail, stray")
		w.starts(1)
	})
}

func TestQueueIsBounded(t *testing.T) {
	simulate(t, func(w *world) {
		w.policy.change(func(p *policy) { p.limits.MaxQueue = 1 })
		w.send(alpha, "work 1m")
		queued := w.send(alpha, "two")
		_, err := w.Send(w.t.Context(), alpha, team.Draft{Text: "three"})
		w.refused(err, "queue for alpha is full")
		w.ends(w.send(beta, "another queue"), team.Done, "")
		w.ends(queued, team.Done, "two")
	})
}

func TestMessageExpiresWhereverItWaits(t *testing.T) {
	simulate(t, func(w *world) {
		w.poolOf(1)
		busy := w.send(alpha, "work 30m")
		behind, outside := w.post(alpha, team.Draft{Text: "x", TTL: time.Minute}), w.post(beta, team.Draft{Text: "x", TTL: time.Minute})
		w.pass(2 * time.Minute)
		w.is(behind, team.Expired)
		w.is(outside, team.Expired)
		w.state(beta, team.Asleep)
		w.ends(busy, team.Done, "")

		w.hostDown(unreachable{})
		w.within(2*time.Minute, w.post(beta, team.Draft{Text: "x", Persist: true, TTL: time.Minute}), team.Expired, "expired")
		w.heard(beta, "")
	})
}

func TestPersistOutlastsFailedWakes(t *testing.T) {
	simulate(t, func(w *world) {
		w.hostDown(errors.New("no such folder"))
		w.ends(w.send(alpha, "plain"), team.Failed, "no such folder")
		kept := w.post(alpha, team.Draft{Text: "kept", Persist: true})
		w.pass(10 * time.Minute)
		w.refused(w.state(alpha, team.Offline).Err, "no such folder")
		if n := w.host.started(); n < 20 || n > 50 {
			w.t.Fatalf("%d tries in ten minutes", n)
		}
		w.hostDown(nil)
		w.within(time.Minute, kept, team.Done, "kept")
	})
}

func TestSecurityRulesAreCheckedAtDelivery(t *testing.T) {
	simulate(t, func(w *world) {
		w.send(alpha, "work 1m")
		queued := w.send(alpha, "late")
		w.policy.change(func(p *policy) { p.allow = func(context.Context, string) error { return errStop } })
		w.ends(queued, team.Failed, errStop.Error())
		w.heard(alpha, "work 1m")
	})
}

func TestSecurityAwaitHidesOtherConversations(t *testing.T) {
	simulate(t, func(w *world) {
		for _, text := range []string{"ended", "work 1m"} {
			_, err := w.Await(w.t.Context(), w.send(alpha, text), nobody, only(beta))
			w.refused(err, "no message of yours")
		}
	})
}

func TestCancel(t *testing.T) {
	simulate(t, func(w *world) {
		running, next, last := w.send(alpha, "work 1h"), w.send(alpha, "work 2h"), w.send(alpha, "three")
		w.CancelMessage(last, errStop)
		w.ends(last, team.Cancelled, errStop.Error())
		w.Cancel(only(alpha), false, errStop)
		w.within(time.Second, running, team.Cancelled, errStop.Error())
		queued := w.send(alpha, "four")
		if n := w.Cancel(only(alpha), true, errStop); n != 2 {
			w.t.Fatalf("cancelled %d, want 2", n)
		}
		w.ends(next, team.Cancelled, "")
		w.ends(queued, team.Cancelled, "")
		w.state(alpha, team.Idle)
		w.heard(alpha, "work 1h, work 2h")
		w.starts(1)
	})
}

func TestCancelEndsAClaudeThatWillNotStop(t *testing.T) {
	simulate(t, func(w *world) {
		deaf, next := w.send(alpha, "deaf 1h"), w.send(alpha, "next")
		w.Cancel(only(alpha), false, errStop)
		w.within(time.Minute, deaf, team.Cancelled, "")
		w.ends(next, team.Done, "next")
		w.starts(2)
	})
}

func TestSleepKeepsTheSessionAndResetDoesNot(t *testing.T) {
	simulate(t, func(w *world) {
		running, queued := w.send(alpha, "work 1h"), w.send(alpha, "two")
		session := w.state(alpha, team.Busy).SessionID
		_, err := w.Sleep(only(alpha), false)
		w.refused(err, "still working")
		_, err = w.Sleep(only(alpha), true)
		w.must(err)
		w.is(running, team.Cancelled)
		w.is(queued, team.Cancelled)
		w.state(alpha, team.Asleep)
		w.wake(alpha)
		if c := w.state(alpha, team.Idle); c.SessionID != session || !c.Resumable {
			w.t.Fatalf("the session was lost: %+v", c)
		}

		w.must(w.Reset(only(alpha), false))
		if c := w.state(alpha, team.Asleep); c.SessionID == session || c.Resumable || c.MessageCount != 0 {
			w.t.Fatalf("the session was kept: %+v", c)
		}
		w.must(w.Reset(only(alpha), true))
		_, err = w.Await(w.t.Context(), running, nobody, everyone)
		w.refused(err, "no message")
		if list := w.Conversations(everyone); len(list) > 0 {
			w.t.Fatalf("not forgotten: %+v", list)
		}
	})
}

func TestBackgroundTurnIsNoReply(t *testing.T) {
	simulate(t, func(w *world) {
		w.ends(w.send(alpha, "background 1m"), team.Done, "background 1m")
		next := w.send(alpha, "next")
		w.pass(59 * time.Second)
		w.heard(alpha, "background 1m") // Claude would merge the two
		w.ends(next, team.Done, "next")
		if got, want := w.Usage()["alpha"], (team.Usage{Messages: 2, CostUSD: 0.75, InputTokens: 300, OutputTokens: 30}); got != want {
			w.t.Fatalf("usage is %+v, want %+v", got, want)
		}
	})
}

func TestRestartKeepsWhatClaudeNeverSaw(t *testing.T) {
	simulate(t, func(w *world) {
		running, queued := w.send(alpha, "work 1h"), w.send(alpha, "two")
		w.ends(w.send(beta, "background 1m"), team.Done, "")
		taken := w.send(beta, "taken from the queue")
		usage := w.Usage()["beta"]
		w.Close()
		_, err := w.Send(w.t.Context(), alpha, team.Draft{Text: "x"})
		w.refused(err, "shutting down")

		w.open()
		w.ends(running, team.Interrupted, "shutting down")
		w.ends(queued, team.Done, "two")
		w.ends(taken, team.Done, "taken")
		w.heard(alpha, "work 1h, two")
		if now := w.Usage()["beta"]; now.CostUSD != usage.CostUSD+0.25 {
			w.t.Fatalf("usage went from %+v to %+v", usage, now)
		}
	})
}

func TestWhatIsEndedAfterACrashStaysAsleep(t *testing.T) {
	for name, tc := range map[string]struct {
		do   func(*team.Manager)
		want team.State
	}{
		"nothing": {(*team.Manager).Detach, team.Idle},
		"close":   {(*team.Manager).Close, team.Asleep},
		"kill":    {func(m *team.Manager) { m.Kill(only(alpha), errors.New("cut off")); m.Detach() }, team.Asleep},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.ends(w.send(alpha, "one"), team.Done, "one")
				w.Close()
				_, err := w.db.ExecContext(w.t.Context(), `UPDATE conversations SET wish = 'run'`) // as a crash leaves it
				w.must(err)
				w.load(w.host)
				tc.do(w.Manager)

				w.open()
				w.pass(time.Second)
				w.state(alpha, tc.want)
			})
		})
	}
}

func TestSleepCancelsAMessageOnItsWayToClaude(t *testing.T) {
	simulate(t, func(w *world) {
		w.ends(w.send(alpha, "background 1m"), team.Done, "")
		taken := w.send(alpha, "taken from the queue")
		_, err := w.Sleep(only(alpha), true)
		w.must(err)
		w.is(taken, team.Cancelled)
		w.state(alpha, team.Asleep)
	})
}

func TestReportAndPurge(t *testing.T) {
	simulate(t, func(w *world) {
		w.ends(w.send(alpha, "old"), team.Done, "")
		w.pass(time.Minute)
		w.ends(w.send(alpha, "work 10s"), team.Done, "")
		w.send(alpha, "work 1h")
		list, total, err := w.Report(w.t.Context(), alpha, 2)
		w.must(err)
		if total != 3 || len(list) != 2 || len(list[0].Transcript) != 2 || len(list[1].Transcript) != 1 || list[1].Transcript[0].Tool != "Bash" {
			w.t.Fatalf("%d messages, the last being %+v", total, list)
		}
		for _, before := range []time.Time{time.Now().Add(-30 * time.Second), time.Now().Add(time.Hour)} {
			if n, err := w.Purge("", before); n != 1 || err != nil {
				w.t.Fatalf("purged %d (%v), want 1", n, err)
			}
		}
	})
}

func TestRemovedTeamIsWoundUp(t *testing.T) {
	simulate(t, func(w *world) {
		running, queued := w.send(alpha, "work 1m"), w.send(alpha, "two")
		w.policy.change(func(p *policy) { p.removed = "alpha" })
		w.Recheck()
		w.ends(running, team.Done, "")
		w.ends(queued, team.Cancelled, "removed from the config")
		w.state(alpha, team.Asleep)
	})
}

func TestChangedSettingsWaitForTheTurn(t *testing.T) {
	simulate(t, func(w *world) {
		running := w.send(alpha, "work 1m")
		w.policy.change(func(p *policy) { p.settings.Flags = []string{"--model=other"} })
		w.Recheck()
		w.ends(running, team.Done, "")
		w.state(alpha, team.Idle)
		w.starts(2)
	})
}

func TestCancelGoesDownTheChainButALostLinkDoesNot(t *testing.T) {
	simulate(t, func(w *world) {
		last := team.ID{Caller: "alpha>beta", Team: "gamma"}
		w.send(alpha, "ask beta ask gamma work 1h")
		w.state(last, team.Busy)
		w.Cancel(only(alpha), false, errStop)
		w.state(last, team.Idle)

		lost := w.send(alpha, "ask beta ask gamma work 1h")
		w.host.with(func() {
			for c := range w.host.live {
				if c.id == alpha {
					c.exit(unreachable{})
				}
			}
		})
		w.ends(lost, team.Interrupted, "")
		w.state(last, team.Busy)
	})
}

func TestBackgroundSubagentHoldsUpNoMessage(t *testing.T) {
	simulate(t, func(w *world) {
		w.ends(w.send(alpha, "subagent"), team.Done, "")
		w.within(time.Second, w.send(alpha, "next"), team.Done, "next")
	})
}
