package team_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// diskFull makes every write fail, or work again.
func (w *world) diskFull(full bool) {
	w.t.Helper()
	value := "OFF"
	if full {
		value = "ON"
	}
	_, err := w.db.Exec(`PRAGMA query_only = ` + value)
	w.must(err)
}

func TestAReplyThatCouldNotBeStoredIsReadFromTheSpoolAgain(t *testing.T) {
	for name, end := range map[string]func(*world, *puppet){
		"a restart":         func(*world, *puppet) {},
		"a stop":            func(w *world, _ *puppet) { w.Close() },
		"a sleep":           func(w *world, _ *puppet) { w.Kill(everyone, errStop) },
		"idleTimeout":       func(w *world, _ *puppet) { w.pass(2 * time.Hour) },
		"the end of Claude": func(w *world, c *puppet) { c.exit(errStop); w.pass(time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			puppets(t, func(w *world, h *puppetHost) {
				id := w.send(alpha, "work")
				c := h.only()
				w.diskFull(true)
				c.say(stepLine, 1)
				c.reply(id, "finished")
				w.ends(id, team.Done, "finished")
				end(w, c)
				w.Detach()
				if !w.Unstored(everyone) || w.Wants(c.handle) != team.WantsSpool {
					w.t.Fatalf("unstored: %t; wanted: %d", w.Unstored(everyone), w.Wants(c.handle))
				}

				w.diskFull(false)
				h.reopen(w)
				w.ends(id, team.Done, "finished")
				w.pass(time.Minute)
				list, _, err := w.Report(w.t.Context(), alpha, 10)
				w.must(err)
				if steps, cost := len(list[0].Transcript), w.Usage()["alpha"].CostUSD; steps != 1 || cost != 0.25 || w.Wants(c.handle) != team.WantsNothing {
					w.t.Fatalf("%d steps cost %g; wanted: %d", steps, cost, w.Wants(c.handle))
				}
			})
		})
	}
}

func TestASpoolIsLetGoOnceTheDiskHasRoom(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		w.diskFull(true)
		c.reply(id, "finished")
		w.pass(2 * time.Hour)
		w.state(alpha, team.Asleep)
		w.diskFull(false)
		w.pass(10 * time.Second)
		var reply string
		w.must(w.db.Get(&reply, `SELECT reply FROM messages`))
		if reply != "finished" || w.Unstored(everyone) || w.Wants(c.handle) != team.WantsNothing {
			w.t.Fatalf("the stored reply is %q; unstored: %t; wanted: %d", reply, w.Unstored(everyone), w.Wants(c.handle))
		}
	})
}

func TestAStopThatFitsOnTheDiskDoesNotDisownAReplyThatDoesNot(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		var pages int
		w.must(w.db.Get(&pages, `PRAGMA page_count`))
		w.db.MustExec(fmt.Sprint(`PRAGMA max_page_count = `, pages))
		c.reply(id, "finished"+strings.Repeat(" x", 10000))
		w.ends(id, team.Done, "finished")
		w.Close()
		w.db.MustExec(`PRAGMA max_page_count = 1000000`)
		h.reopen(w)
		w.ends(id, team.Done, "finished")
	})
}
