package team_test

import (
	"context"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/team"
)

func (w *world) cancelsEnd(within time.Duration) bool {
	ctx, cancel := context.WithTimeout(w.t.Context(), within)
	defer cancel()
	return w.AwaitCancels(ctx, everyone)
}

func TestSecurityACancelOutlastsACrash(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		c.goDeaf()
		w.Cancel(everyone, false, problem.New(problem.Conflict, "no longer wanted"))
		if w.cancelsEnd(time.Second) {
			w.t.Fatal("a cancel that Claude never heard counts as carried out")
		}
		w.diskFull(true) // as in a crash, nothing more is stored
		w.Detach()
		w.diskFull(false)

		h.reopen(w)
		w.ends(id, team.Cancelled, "no longer wanted")
		if !w.cancelsEnd(0) || w.Wants(c.handle) != team.WantsNothing || len(h.attachments) > 0 {
			w.t.Fatalf("wanted: %d; attached to %d times", w.Wants(c.handle), len(h.attachments))
		}
	})
}

func TestACancelOfATaskIsCarriedOutWhenTheTaskHasGone(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "serve")
		c := h.only()
		c.tasks("bash-1")
		c.reply(id, "started")
		c.rest()
		w.Cancel(everyone, false, errStop)
		before := w.cancelsEnd(time.Second)
		c.tasks()
		if after := w.cancelsEnd(time.Second); before || !after {
			w.t.Fatalf("carried out while the task lives: %t; afterwards: %t", before, after)
		}
	})
}

func TestAWithdrawalThatIsUndoneCancelsNothingIfTheLinkHeld(t *testing.T) {
	for silent, want := range map[bool]team.Status{false: team.Done, true: team.Cancelled} {
		puppets(t, func(w *world, h *puppetHost) {
			id := w.send(alpha, "work")
			c := h.only()
			if silent {
				c.goDeaf()
			}
			w.Abandon(everyone, errStop)
			ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
			defer cancel()
			w.CheckLinks(ctx, everyone)
			c.breakAfter(0)
			c.reply(id, "finished")
			h.setDown(nil)
			w.ends(id, want, "")
		})
	}
}

func TestACancelOfAnUnattendedTaskOutlastsARestart(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first := w.send(alpha, "serve")
		c := h.only()
		c.tasks("bash-1")
		c.reply(first, "started")
		c.rest()
		w.send(alpha, "work")
		c.breakAfter(0)
		w.pass(5 * time.Second)
		w.CancelMessage(first, errStop)
		w.Detach()
		h.reopen(w)
		h.setDown(nil)
		w.pass(12 * time.Second)
		c.wasSent("stop_task", 1)
	})
}
