package team_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

func TestSimultaneousWakesShareAProcess(t *testing.T) {
	simulate(t, func(w *world) {
		w.host.delay = time.Second
		var wakes sync.WaitGroup
		for range 20 {
			wakes.Go(func() {
				if c, _, err := w.Wake(w.t.Context(), alpha, nobody); err != nil || c.PID == 0 {
					w.t.Errorf("woke as %+v: %v", c, err)
				}
			})
		}
		wakes.Wait()
		w.starts(1)
		w.heard(alpha, "")
	})
}

func TestEvictsTheLeastRecentlyUsedIdleProcess(t *testing.T) {
	simulate(t, func(w *world) {
		w.poolOf(3)
		w.send(to("busy"), "work 30m")
		for _, id := range []team.ID{alpha, beta, alpha, gamma} {
			w.pass(time.Second)
			w.ends(w.send(id, "hello"), team.Done, "")
		}
		w.state(to("busy"), team.Busy)
		w.state(alpha, team.Idle)
		w.state(beta, team.Asleep)
	})
}

func TestBackgroundTurnIsNotIdle(t *testing.T) {
	simulate(t, func(w *world) {
		w.poolOf(1)
		w.ends(w.send(alpha, "background 1m"), team.Done, "")
		waiting := w.send(beta, "background 10h")
		w.pass(59 * time.Second)
		w.state(alpha, team.Idle)
		w.within(2*time.Second, waiting, team.Done, "")
		// One that has fallen silent keeps nobody out.
		w.within(3*time.Minute, w.send(gamma, "hello"), team.Done, "")
	})
}

func TestBusyPoolHoldsMessagesAndRefusesWakes(t *testing.T) {
	simulate(t, func(w *world) {
		w.poolOf(1)
		busy, waiting := w.send(alpha, "work 30m"), w.send(beta, "hello")
		_, _, err := w.Wake(w.t.Context(), gamma, nobody)
		w.refused(err, "no room")
		w.state(gamma, team.Asleep)
		w.ends(waiting, team.Done, "hello")
		w.is(busy, team.Done)
	})
}

func TestDeadlockIsAnError(t *testing.T) {
	for _, persist := range []bool{false, true} {
		simulate(t, func(w *world) {
			w.poolOf(2)
			w.host.ask = w.relay(team.Draft{Persist: persist})
			w.within(time.Second, w.send(alpha, "ask beta ask gamma hello"), team.Done, "waiting on another")
		})
	}
}

func TestWaitThatWillEndIsNoDeadlock(t *testing.T) {
	simulate(t, func(w *world) {
		w.poolOf(2)
		w.send(gamma, "work 10m")
		w.ends(w.send(alpha, "ask beta hello"), team.Done, "hello")
	})
}

func TestSecurityRemoteTeamHoldsHalfThePool(t *testing.T) {
	simulate(t, func(w *world) {
		w.send(team.ID{Caller: "remote", Team: "alpha"}, "work 10m")
		w.send(team.ID{Caller: "gamma>remote>alpha", Team: "beta"}, "work 10m")
		third := w.send(team.ID{Caller: "remote", Team: "gamma"}, "hello")
		w.within(time.Second, w.send(alpha, "mine"), team.Done, "")
		w.pass(9 * time.Minute)
		w.is(third, team.Queued)
		w.ends(third, team.Done, "")
		w.state(alpha, team.Idle)
	})
}

func TestIdleTimeout(t *testing.T) {
	simulate(t, func(w *world) {
		w.ends(w.send(alpha, "work 90m"), team.Done, "")
		w.pass(59 * time.Minute)
		w.state(alpha, team.Idle)
		w.pass(2 * time.Minute)
		w.state(alpha, team.Asleep)
	})
}

func TestFailedProcessInterruptsOnlyItsMessage(t *testing.T) {
	for text, words := range map[string]string{"think 1h": "silent for 2m", "freeze": "silent for 2m", "exit": "status 3"} {
		simulate(t, func(w *world) {
			lost, next := w.send(alpha, text), w.send(alpha, "next")
			w.within(4*time.Minute, lost, team.Interrupted, words)
			w.ends(next, team.Done, "next")
			w.heard(alpha, text+", next")
		})
	}
}

func TestWaitingForApprovalIsNotSilence(t *testing.T) {
	simulate(t, func(w *world) {
		w.policy.permit = func(ctx context.Context) error { pause(ctx, 10*time.Minute); return nil }
		w.ends(w.send(alpha, "permit"), team.Done, "allow")
	})
}

func TestLostLinkIsRetriedUntilTheHostIsBack(t *testing.T) {
	simulate(t, func(w *world) {
		running, queued := w.send(alpha, "work 1h"), w.send(alpha, "two")
		session := w.state(alpha, team.Busy).SessionID
		w.hostDown(unreachable{})
		w.host.cut()
		w.ends(running, team.Interrupted, "may have had effects")
		w.pass(3 * time.Hour)
		w.refused(w.state(alpha, team.Offline).Err, "unreachable")
		w.hostDown(nil)
		w.within(time.Minute, queued, team.Done, "two")
		w.heard(alpha, "work 1h, two")
		if c := w.state(alpha, team.Idle); c.SessionID != session {
			w.t.Fatalf("the session changed: %+v", c)
		}
	})
}

func TestRetriesStopWhenNobodyWaits(t *testing.T) {
	simulate(t, func(w *world) {
		w.wake(alpha)
		w.hostDown(unreachable{})
		w.host.cut()
		w.pass(61 * time.Minute)
		tries := w.host.started()
		w.pass(time.Hour)
		w.starts(tries)
		w.hostDown(nil)
		w.ends(w.send(alpha, "hello"), team.Done, "")
	})
}

func TestLostTranscriptIsToldOnce(t *testing.T) {
	simulate(t, func(w *world) {
		adopted, err := w.Adopt(alpha, "gone")
		w.must(err)
		again, err := w.Adopt(alpha, "other")
		w.must(err)
		first, second := w.ends(w.send(alpha, "one"), team.Done, ""), w.ends(w.send(alpha, "two"), team.Done, "")
		if !adopted || again || first.Notice == "" || second.Notice != "" {
			w.t.Fatalf("adopted %v, then %v; notices %q, then %q", adopted, again, first.Notice, second.Notice)
		}
	})
}

func TestPoolShrinksAsProcessesFallIdle(t *testing.T) {
	simulate(t, func(w *world) {
		w.wake(gamma)
		short := w.send(beta, "work 1m")
		w.send(alpha, "work 10m")
		w.poolOf(1)
		w.Recheck()
		w.state(gamma, team.Asleep)
		w.ends(short, team.Done, "")
		w.state(beta, team.Asleep)
		w.state(alpha, team.Busy)
	})
}
