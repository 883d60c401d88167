package team_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// sayLongSteps has Claude say the steps first to last, of 8 KB each.
func (p *puppet) sayLongSteps(first, last int) {
	for i := first; i <= last; i++ {
		p.say(`{"type":"assistant","message":{"content":[{"type":"text","text":"%d %s"}]}}`, i, strings.Repeat("x", 8000))
	}
}

// countSteps opens a new Manager, and returns the numbers of the steps that it announces.
func (h *puppetHost) countSteps(w *world) *[]int {
	announced := new([]int)
	notify := func(e team.Event) {
		if e.Entry != nil {
			*announced = append(*announced, e.Entry.Number)
		}
	}
	w.Manager = new(team.Manager)
	w.must(w.Open(w.t.Context(), team.Options{DB: w.db, Host: h, Policy: w.policy, Notify: notify, Writing: func(team.Piece) {}}))
	w.Resume()
	return announced
}

// keeps checks the first message's steps. A run of them is written 1-15, and a gap (39).
func (w *world) keeps(want string) {
	w.t.Helper()
	list, _, err := w.Report(w.t.Context(), alpha, 10)
	w.must(err)
	var runs []string
	first, previous := 0, 0
	for _, e := range list[0].Transcript {
		if e.Dropped > 0 {
			if e.Type != "notice" || !strings.Contains(e.Content, fmt.Sprint(e.Dropped, " step")) {
				w.t.Errorf("a gap reads %+v", e)
			}
			runs = append(runs, fmt.Sprintf("(%d)", e.Dropped))
			continue
		}
		var n int
		_, err := fmt.Sscan(e.Content, &n)
		w.must(err)
		if first != 0 && n == previous+1 {
			runs = runs[:len(runs)-1]
		} else {
			first = n
		}
		previous = n
		runs = append(runs, fmt.Sprintf("%d-%d", first, n))
	}
	if got := strings.Join(runs, " "); got != want {
		w.t.Fatalf("the steps are %s, want %s", got, want)
	}
}

// countsBytes checks that each message's size is that of what is stored of it.
func (w *world) countsBytes() {
	w.t.Helper()
	var miscounted int
	w.must(w.db.Get(&miscounted, `SELECT sum(abs(bytes - 1024 - octet_length(text) - octet_length(reply)
		- (SELECT total(octet_length(content) + 256) FROM transcript WHERE message_id = id)
		- (SELECT total(octet_length(text) + 256) FROM follow_ups WHERE message_id = id))) FROM messages`))
	if miscounted != 0 {
		w.t.Fatalf("the messages' sizes are off by %d bytes", miscounted)
	}
}

func TestALongTurnIsAnnouncedWholeAndKeepsItsStartAndItsLatestSteps(t *testing.T) {
	for _, perCommit := range []int{1, 20, 300} {
		puppets(t, func(w *world, h *puppetHost) {
			w.Detach()
			announced := h.countSteps(w)
			id := w.send(alpha, "work")
			c := h.only()
			for i := 0; i < 300; i += perCommit {
				w.pass(5 * time.Second)
				c.sayLongSteps(i+1, i+perCommit)
			}
			w.keeps("1-15 (238) 254-300")
			c.reply(id, "finished")
			w.ends(id, team.Done, "finished")
			w.keeps("1-15 (238) 254-300")
			w.countsBytes()
			if len(*announced) != 300 || (*announced)[299] != 300 {
				w.t.Fatalf("these steps were announced: %v", *announced)
			}
		})
	}
}

func TestAFollowUpsStepsPushOutNoneOfTheTurns(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		announced := h.countSteps(w)
		id := w.send(alpha, "build")
		c := h.only()
		c.sayLongSteps(1, 100)
		c.tasks("bash-1")
		c.reply(id, "started")
		c.rest()
		c.sayLongSteps(201, 400)
		w.pass(10 * time.Second)
		w.keeps("1-15 (38) 54-100 201-215 (138) 354-400")
		w.countsBytes()
		if len(*announced) != 300 {
			w.t.Fatalf("%d steps were announced", len(*announced))
		}
	})
}

// A daemon that can store nothing, and then ends, leaves what a crash would.
func TestStepsThatWereNotStoredAreReadAgainAndCountedOnce(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		c.sayLongSteps(1, 80)
		w.pass(10 * time.Second)
		w.db.MustExec(`PRAGMA query_only = ON`)
		for i := 80; i < 380; i += 100 {
			c.sayLongSteps(i+1, i+100)
			w.pass(10 * time.Second)
		}
		w.keeps("1-15 (318) 334-380")
		w.Detach()
		w.db.MustExec(`PRAGMA query_only = OFF`)
		announced := h.countSteps(w)
		w.pass(time.Second)
		c.reply(id, "finished")
		w.ends(id, team.Done, "finished")
		w.keeps("1-15 (318) 334-380")
		w.countsBytes()
		if len(*announced) != 300 || (*announced)[0] != 81 {
			w.t.Fatalf("these steps were announced again: %v", *announced)
		}
	})
}

func TestStepsAreStoredWithAnOutcomeThatHadToWait(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "work")
		c := h.only()
		w.db.MustExec(`PRAGMA query_only = ON`)
		c.sayLongSteps(1, 3)
		c.reply(id, "finished")
		c.exit(errStop)
		w.pass(10 * time.Second)
		w.db.MustExec(`PRAGMA query_only = OFF`)
		w.pass(time.Minute)
		w.Detach()
		h.reopen(w)
		w.ends(id, team.Done, "finished")
		w.keeps("1-3")
		w.countsBytes()
	})
}

func TestTheOldestFollowUpThatIsKeptSaysHowManyWereDropped(t *testing.T) {
	for _, pause := range []time.Duration{0, time.Second} {
		puppets(t, func(w *world, h *puppetHost) {
			id := w.send(alpha, "build")
			c := h.only()
			c.tasks("bash-1")
			c.reply(id, "started")
			for i := range 120 {
				c.unasked("bash-1", fmt.Sprint(i))
				w.pass(pause)
			}
			w.pass(time.Second)
			kept := w.ends(id, team.Done, "").FollowUps
			if len(kept) != 50 || kept[0].Text != "70" || kept[0].DroppedBefore != 70 || kept[1].DroppedBefore != 0 {
				w.t.Fatalf("the follow-ups are %+v", kept)
			}
			w.countsBytes()
		})
	}
}
