package team_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

const stepLine = `{"type":"assistant","message":{"content":[{"type":"text","text":"step %d"}]}}`

// Whichever byte the link is cut at, and whether or not iris restarts meanwhile.
func TestEachLineIsActedOnOnce(t *testing.T) {
	for cutAt := 0; cutAt < 400; cutAt += 7 {
		puppets(t, func(w *world, h *puppetHost) {
			id := w.send(alpha, "work")
			c := h.only()
			c.breakAfter(cutAt)
			for i := range 3 {
				c.say(stepLine, i)
			}
			c.reply(id, "finished")
			if w.pass(time.Minute); cutAt%2 == 0 {
				w.Detach()
				h.reopen(w)
			}
			h.setDown(nil)
			w.ends(id, team.Done, "finished")
			list, _, err := w.Report(w.t.Context(), alpha, 10)
			w.must(err)
			if got := fmt.Sprint(len(list[0].Transcript), w.Usage()["alpha"].CostUSD); got != "3 0.25" {
				w.t.Fatalf("cut at byte %d: steps and cost are %s", cutAt, got)
			}
			c.wasSent(`"type":"user"`, 1)
		})
	}
}

func TestTheFirstTurnsCostIsExactThoughItsStartingTotalComesLate(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		h.change(func() { h.slowUsage = true })
		id := w.send(alpha, "work")
		c := h.only()
		c.breakAfter(0)
		c.say(`{"type":"control_response","response":{"subtype":"success","request_id":%q,"response":{"session":{"total_cost_usd":0.125}}}}`, c.usageRequest)
		c.reply(id, "finished")
		w.Detach()
		h.reopen(w)
		h.setDown(nil)
		w.ends(id, team.Done, "finished")
		if cost := w.Usage()["alpha"].CostUSD; cost != 0.125 {
			w.t.Fatalf("it cost %g", cost)
		}
	})
}

func TestAMessageLostWithTheLinkIsSentAgain(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.wake(alpha)
		c := h.only()
		c.goDeaf()
		id := w.send(alpha, "work")
		c.breakAfter(0)
		c.wasSent(`"type":"user"`, 0)
		h.setDown(nil)
		w.pass(10 * time.Second)
		c.wasSent(`"type":"user"`, 1)
		w.is(id, team.Running)
	})
}

func TestAMessageThatAnEndedClaudeNeverReadGoesToTheNext(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.wake(alpha)
		old := h.only()
		old.goDeaf()
		id := w.send(alpha, "work")
		old.breakAfter(0)
		old.exit(team.ErrLeftAlone)
		h.setDown(nil)
		w.pass(10 * time.Second)
		h.only().reply(id, "finished")
		w.ends(id, team.Done, "finished")
		if c := w.state(alpha, team.Idle); c.MessageCount != 1 {
			w.t.Fatalf("it counts as %d messages", c.MessageCount)
		}
	})
}

func TestAFollowUpDoesNotMakeAnUnreadMessageCountAsRun(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first := w.send(alpha, "build")
		old := h.only()
		old.tasks("bash-1")
		old.reply(first, "started")
		old.rest()
		old.goDeaf()
		second := w.send(alpha, "how did it go?")
		old.breakAfter(0)
		old.tasks()
		old.unasked("bash-1", "built")
		old.rest()
		old.exit(team.ErrLeftAlone)
		h.setDown(nil)
		w.pass(20 * time.Second)
		h.only().reply(second, "well")
		w.ends(second, team.Done, "well")
		w.followUps(first, "built")
	})
}

func TestACallerThatWaitsThroughAnOutageGetsTheFollowUps(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "build")
		c := h.only()
		c.breakAfter(0)
		c.tasks("bash-1")
		c.reply(id, "started")
		c.tasks()
		c.unasked("bash-1", "built")
		c.rest()
		h.setDown(nil)
		if m := w.ends(id, team.Done, "started"); len(m.FollowUps) != 1 {
			w.t.Fatalf("the follow-ups are %+v", m.FollowUps)
		}
	})
}

func TestTimeAwayDoesNotCountTowardsBackgroundTimeout(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.policy.change(func(p *policy) { p.settings.DetachTimeout, p.settings.BackgroundTimeout = 24*time.Hour, 10*time.Minute })
		id := w.send(alpha, "research")
		c := h.only()
		c.tasks("agent-1")
		c.reply(id, "launched")
		c.breakAfter(0)
		w.pass(time.Hour)
		h.setDown(nil)
		w.pass(9 * time.Minute)
		c.wasSent("stop_task", 0)
		w.pass(90 * time.Second)
		c.wasSent("stop_task", 1)
	})
}

func TestSecurityAProcessThatIsGivenUpIsLeftToTheHostToEnd(t *testing.T) {
	for _, giveUp := range []func(*world){
		func(w *world) { w.Cancel(everyone, false, errors.New("cancelled")) },
		func(w *world) { w.Abandon(everyone, errors.New("withdrawn")) },
	} {
		puppets(t, func(w *world, h *puppetHost) {
			w.send(alpha, "work")
			c := h.only()
			c.breakAfter(0)
			w.pass(time.Minute)
			if giveUp(w); w.Wants(c.handle) == team.WantsProcess {
				w.t.Error("it is still held, so a withdrawal would not end it")
			}
			w.pass(time.Second)
			h.change(func() {
				if h.sweeps != 1 {
					w.t.Errorf("the host was asked to end it %d times", h.sweeps)
				}
			})
		})
	}
}

func TestOnlyRequestsThatStillStandAreAsked(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		var asked atomic.Int32
		w.policy.permit = func(context.Context) error { asked.Add(1); return nil }
		const request = `{"type":"control_request","request_id":%q,"request":{"subtype":"can_use_tool","tool_name":"Bash","tool_use_id":%[1]q,"input":{}}}`
		w.send(alpha, "work")
		c := h.only()
		c.goDeaf()
		c.say(request, "answer-lost")
		c.breakAfter(0)
		c.say(request, "withdrawn")
		c.say(request, "waiting")
		c.say(`{"type":"control_cancel_request","request_id":"withdrawn"}`)
		w.Detach()
		h.reopen(w)
		h.setDown(nil)
		w.pass(10 * time.Second)
		for id, answers := range map[string]int{"answer-lost": 1, "withdrawn": 0, "waiting": 1} {
			c.wasSent(id, answers)
		}
		if asked.Load() != 2 {
			w.t.Fatalf("a person was asked %d times", asked.Load())
		}
	})
}

func TestUnattendedWorkOutlastsARefusedLoginButNotForEver(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		running, queued := w.send(alpha, "work"), w.send(alpha, "more")
		since := time.Now()
		h.only().breakAfter(0)
		h.setDown(errors.New("the host accepted no key"))
		w.pass(29 * 24 * time.Hour)
		w.is(running, team.Running)
		w.is(queued, team.Queued)
		if c := w.state(alpha, team.Offline); !c.UnattendedSince.Equal(since) {
			w.t.Fatalf("unattended since %s, not %s", c.UnattendedSince, since)
		}
		w.pass(24 * time.Hour)
		w.ends(running, team.Interrupted, "accepted no key")
	})
}

func TestCancellingUnattendedWorkNeedsNoHost(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		parent := w.send(alpha, "work")
		old := h.only()
		child := w.post(team.ID{Caller: "alpha", Team: "beta"}, team.Draft{Text: "help", Sender: old.binding})
		old.breakAfter(0)
		w.Detach()
		h.reopen(w)
		w.is(child, team.Running)

		w.CancelMessage(parent, errors.New("no longer wanted"))
		w.within(time.Second, parent, team.Cancelled, "no longer wanted")
		w.within(time.Second, child, team.Cancelled, "no longer wanted")
		if w.Wants(old.handle) != team.WantsNothing {
			w.t.Fatal("the next wake would leave the process running")
		}
	})
}

func TestAWithdrawalCountsBeforeADeadLinkIsNoticed(t *testing.T) {
	for wait, want := range map[time.Duration]team.Status{0: team.Cancelled, 90 * time.Second: team.Done} {
		puppets(t, func(w *world, h *puppetHost) {
			id := w.send(alpha, "work")
			c := h.only()
			w.Abandon(everyone, errors.New("access withdrawn"))
			w.pass(wait) // long enough for a ping, which shows that the link was alive
			c.breakAfter(0)
			c.reply(id, "finished")
			h.setDown(nil)
			w.ends(id, want, "")
		})
	}
}

func TestAHostCannotHaveAMessageDeliveredWithoutEnd(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		h.change(func() { h.swallows = true })
		w.ends(w.send(alpha, "work"), team.Interrupted, "away for too long")
		if h.started != 2 {
			w.t.Fatalf("%d processes were started", h.started)
		}
	})
}

func TestAHostCannotKeepIrisCatchingUp(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		c.breakAfter(0)
		h.setDown(nil)
		h.change(func() { h.deaf = true })
		for range 10 {
			c.say("junk")
			w.pass(time.Minute)
		}
		w.is(id, team.Interrupted)
	})
}

func TestALinkThatBreaksInMidWakeFailsNoMessage(t *testing.T) {
	for blips, want := range map[int]team.Status{3: team.Running, 4: team.Failed} {
		puppets(t, func(w *world, h *puppetHost) {
			h.change(func() { h.blips = blips })
			w.is(w.send(alpha, "work"), want)
		})
	}
}
