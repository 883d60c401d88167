package team_test

import (
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

func (w *world) storedWish(want string) {
	w.t.Helper()
	w.pass(0)
	var got string
	w.must(w.db.Get(&got, `SELECT wish FROM conversations`))
	if got != want {
		w.t.Fatalf("the stored wish is %q, want %q", got, want)
	}
}

func TestTheWishIsStored(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		w.storedWish("run")
		w.Detach()
		w.storedWish("leave")
		h.reopen(w)
		h.only().reply(id, "finished")
		w.ends(id, team.Done, "finished")
		w.storedWish("run")
		w.pass(2 * time.Hour)
		w.storedWish("stop")
	})
}

func TestSecurityAStopThatACrashBrokeOffIsFinished(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id, queued := w.send(alpha, "work"), w.send(alpha, "more")
		c := h.only()
		w.Detach()
		c.reply(id, "finished")
		_, err := w.db.Exec(`UPDATE conversations SET wish = 'stop'`)
		w.must(err)
		w.load(h)
		w.CancelMessage(queued, errStop) // which stores the conversation again
		w.Detach()

		h.reopen(w)
		w.ends(id, team.Cancelled, "told to stop")
		w.state(alpha, team.Asleep)
		if w.Wants(c.handle) != team.WantsNothing || h.sweeps != 1 || len(h.attachments) > 0 {
			w.t.Fatalf("wanted: %d; swept %d times; attached to %d times", w.Wants(c.handle), h.sweeps, len(h.attachments))
		}
	})
}

func TestSecurityAWithdrawalDuringARestartCounts(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		c.breakAfter(0)
		c.reply(id, "finished")
		slowDisk, err := w.db.Begin()
		w.must(err)
		go w.Detach()
		w.pass(0)
		w.Abandon(everyone, errStop)
		w.must(slowDisk.Rollback())
		w.pass(time.Minute)

		h.setDown(nil)
		h.reopen(w)
		w.ends(id, team.Cancelled, errStop.Error())
	})
}

// A command does this while no daemon runs, and then exits.
func TestSecurityWorkIsGivenUpBeforeResume(t *testing.T) {
	for name, tc := range map[string]struct {
		do     func(*world)
		status team.Status
	}{
		"abandon": {func(w *world) { w.Abandon(everyone, errStop) }, team.Cancelled},
		"cancel":  {func(w *world) { w.Cancel(everyone, false, errStop) }, team.Cancelled},
		"kill":    {func(w *world) { w.Kill(everyone, errStop) }, team.Cancelled},
		"close":   {func(w *world) { w.Close() }, team.Interrupted},
	} {
		puppets(t, func(w *world, h *puppetHost) {
			w.send(alpha, "work")
			w.Detach()
			w.load(h)
			tc.do(w)
			var status team.Status
			w.must(w.db.Get(&status, `SELECT status FROM messages WHERE NOT EXISTS (SELECT * FROM attachments)`))
			w.pass(time.Minute)
			if status != tc.status || h.sweeps != 1 || h.started != 1 {
				w.t.Fatalf("%s: the message is %s, after %d sweeps and %d starts", name, status, h.sweeps, h.started)
			}
		})
	}
}
