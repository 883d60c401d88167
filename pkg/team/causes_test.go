package team_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

const abortedTurn = `"is_error":true,"terminal_reason":"aborted_streaming"`

// builtBesideResearch has one message's command end while the next waits for its subagent.
func (w *world) builtBesideResearch(h *puppetHost) (build, research string, c *puppet) {
	build = w.send(alpha, "build")
	c = h.only()
	c.starts(build)
	c.tasks("bash-1")
	c.reply(build, "started")
	c.rest()
	research = w.send(alpha, "research")
	c.starts(research)
	c.tasks("bash-1", "agent-2")
	c.reply(research, "launched")
	c.tasks("agent-2")
	return build, research, c
}

func TestTheTurnThatHearsFromASubagentGivesTheReply(t *testing.T) {
	const ofBuild = `"origin":{"runId":"bash-1"},"result":%q`
	for name, tc := range map[string]struct {
		play      func(*puppet)
		reply     string
		followUps []string
	}{
		"in another's turn": {func(c *puppet) {
			c.say(initLine)
			c.tasks()
			c.calls("Bash", `{}`, `{}`)
			c.result(fmt.Sprintf(ofBuild, "built, and 42"))
			c.unasked("bash-1", "later")
		}, "built, and 42", []string{"built, and 42", "later"}},
		"at the start of another's turn": {func(c *puppet) {
			c.tasks()
			c.unasked("bash-1", "built, and 42")
		}, "built, and 42", []string{"built, and 42"}},
		"after another's turn": {func(c *puppet) {
			c.say(initLine)
			c.tasks()
			c.result(fmt.Sprintf(ofBuild, "built"))
			c.unasked("agent-2", "just 42")
		}, "just 42", []string{"built"}},
	} {
		t.Run(name, func(t *testing.T) {
			puppets(t, func(w *world, h *puppetHost) {
				build, research, c := w.builtBesideResearch(h)
				tc.play(c)
				c.rest()
				w.ends(research, team.Done, tc.reply)
				w.followUps(build, tc.followUps...)
			})
		})
	}
}

// cancelledBehindAFollowUp leaves Claude in the follow-up, with the subagent stopped.
func (w *world) cancelledBehindAFollowUp(h *puppetHost) (build, research string, c *puppet) {
	build, research, c = w.builtBesideResearch(h)
	c.say(initLine)
	w.CancelMessage(research, errStop)
	c.wasSent("stop_task", 1)
	c.tasks()
	w.ends(research, team.Cancelled, "")
	return build, research, c
}

func TestTheTurnThatAStoppedSubagentSetsOffIsInterrupted(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		build, research, c := w.cancelledBehindAFollowUp(h)
		w.Detach()
		h.reopen(w)
		c.result(`"origin":{"runId":"bash-1"},"result":"built"`)
		c.wasSent(`"interrupt"`, 0)
		early := w.cancelsEnd(time.Second)
		c.say(initLine)
		c.wasSent(`"interrupt"`, 1)
		c.askToRun("more")
		c.wasSent("What set off this turn has been stopped", 1)
		c.result(abortedTurn)
		if late := w.cancelsEnd(time.Second); early || !late {
			w.t.Fatalf("carried out before that turn: %t; after it: %t", early, late)
		}
		w.followUps(build, "built")
		w.followUps(research)
	})
}

func TestAStopThatAnotherTurnHearsOfInterruptsNothing(t *testing.T) {
	for name, play := range map[string]func(*puppet){
		"after a call": func(c *puppet) { c.calls("Bash", `{}`, `{}`) },
		"with another end": func(c *puppet) {
			c.tasks("bash-3")
			c.tasks()
		},
	} {
		t.Run(name, func(t *testing.T) {
			puppets(t, func(w *world, h *puppetHost) {
				build, _, c := w.cancelledBehindAFollowUp(h)
				play(c)
				c.result(`"origin":{"runId":"bash-1"},"result":"built"`)
				c.unasked("bash-1", "tested")
				if !w.cancelsEnd(time.Second) {
					w.t.Fatal("the cancel does not count as carried out")
				}
				c.wasSent(`"interrupt"`, 0)
				w.followUps(build, "built", "tested")
			})
		})
	}
}

func TestASubagentThatAFollowUpLeftStaysStopped(t *testing.T) {
	for name, stop := range map[string]func(*world){
		"cancel":  func(w *world) { w.Cancel(everyone, false, errStop) },
		"timeout": func(w *world) { w.pass(8*time.Hour + 3*time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			puppets(t, func(w *world, h *puppetHost) {
				_, c := w.built(h)
				c.say(`{"type":"system","subtype":"session_state_changed","state":"running"}`)
				c.say(initLine)
				c.tasks("agent-1")
				c.result(`"result":"delegated"`)
				stop(w)
				c.wasSent("stop_task", 1)
				c.tasks()
				c.say(initLine)
				c.wasSent(`"interrupt"`, 1)
			})
		})
	}
}
