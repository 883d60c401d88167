package team_test

import (
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// patientPings lets a link be silent for hours before it is given up.
func (w *world) patientPings(backgroundTimeout time.Duration) {
	w.policy.change(func(p *policy) {
		p.limits.ResponseTimeout = 6 * time.Hour
		p.settings.BackgroundTimeout = backgroundTimeout
	})
}

func TestNoDeadlineIsJudgedBeforeCatchingUp(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.patientPings(10 * time.Second) // it passes before the next regular ping
		id := w.send(alpha, "research")
		c := h.only()
		c.tasks("agent-1")
		c.reply(id, "launched")
		c.stall(time.Second, func() {
			c.tasks()
			c.unasked("agent-1", "found")
			c.rest()
			w.pass(time.Hour)
		})
		w.ends(id, team.Done, "found")
		c.wasSent("stop_task", 0)
	})
}

func TestASilentLinkDoesNotCountTowardsBackgroundTimeout(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.patientPings(10 * time.Minute)
		id := w.send(alpha, "research")
		c := h.only()
		c.tasks("agent-1")
		c.reply(id, "launched")
		c.stall(time.Hour, func() {})
		w.pass(8 * time.Minute)
		c.wasSent("stop_task", 0)
		w.pass(2 * time.Minute)
		c.wasSent("stop_task", 1)
	})
}

func TestAnAnswerThatIsHeldUpIsStillTheReply(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "research")
		c := h.only()
		c.tasks("agent-1")
		c.reply(id, "launched")
		c.rest()
		c.tasks()
		c.stall(time.Second, func() {
			c.unasked("agent-1", "found")
			c.rest()
			w.pass(time.Minute)
		})
		w.ends(id, team.Done, "found")
	})
}

func TestAClaudeWithUnreadOutputIsNotIdle(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.policy.change(func(p *policy) { p.settings.IdleTimeout = 20 * time.Second })
		id := w.send(alpha, "build")
		c := h.only()
		c.reply(id, "started")
		c.stall(10*time.Second, func() {
			c.unasked("", "built")
			w.pass(30 * time.Second)
		})
		w.followUps(id, "built")
		w.pass(time.Minute)
		w.state(alpha, team.Asleep)
	})
}
