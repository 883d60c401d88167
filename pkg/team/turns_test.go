package team_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

const initLine = `{"type":"system","subtype":"init"}`

// starts says that the turn of a message has begun.
func (p *puppet) starts(messageID string) {
	p.say(`{"type":"command_lifecycle","command_uuid":%q,"state":"started"}`, messageID)
	p.say(initLine)
}

// built has a message leave a command running, which then ends.
func (w *world) built(h *puppetHost) (messageID string, c *puppet) {
	messageID = w.send(alpha, "build")
	c = h.only()
	c.starts(messageID)
	c.tasks("bash-1")
	c.reply(messageID, "started")
	c.rest()
	c.tasks()
	return messageID, c
}

// chatter has Claude take a step each minute.
func (w *world) chatter(c *puppet, minutes int) {
	for i := range minutes {
		c.say(stepLine, i)
		w.pass(time.Minute)
	}
}

// steps checks what is stored of each message, oldest first.
func (w *world) steps(want ...string) {
	w.t.Helper()
	w.pass(3 * time.Second)
	list, _, err := w.Report(w.t.Context(), alpha, 10)
	w.must(err)
	for i, msg := range list {
		var got []string
		for _, e := range msg.Transcript {
			got = append(got, e.Content)
		}
		if strings.Join(got, ", ") != want[i] {
			w.t.Fatalf("%q has the steps %q, want %q", msg.Text, got, want[i])
		}
	}
}

func TestAFollowUpThatGoesOnIsStopped(t *testing.T) {
	for stops, state := range map[bool]team.State{true: team.Idle, false: team.Asleep} {
		puppets(t, func(w *world, h *puppetHost) {
			w.policy.change(func(p *policy) { p.settings.BackgroundTimeout = 10 * time.Minute })
			id, c := w.built(h)
			w.chatter(c, 9)
			c.wasSent(`"interrupt"`, 0)
			w.pass(65 * time.Second)
			c.wasSent(`"interrupt"`, 1)
			if stops {
				c.result(`"is_error":true,"terminal_reason":"aborted_tools"`)
			}
			w.pass(15 * time.Second)
			w.state(alpha, state)
			w.followUps(id, "was stopped before it had finished: it reached backgroundTimeout")
		})
	}
}

func TestAMessageStaysQueuedBehindALongFollowUp(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first, c := w.built(h)
		c.say(initLine)
		second, unwanted := w.send(alpha, "second"), w.send(alpha, "unwanted")
		brief := w.post(alpha, team.Draft{Text: "brief", TTL: time.Minute})
		w.chatter(c, 4)
		w.is(second, team.Queued)
		w.is(brief, team.Expired)
		w.steps("step 0, step 1, step 2, step 3", "", "", "")
		w.CancelMessage(unwanted, context.Canceled)
		w.is(unwanted, team.Cancelled)
		c.wasSent(`"interrupt"`, 0)
		c.wasSent(`"type":"user"`, 1)

		c.result(`"result":"built"`)
		c.starts(second)
		c.reply(second, "its own")
		w.ends(second, team.Done, "its own")
		w.followUps(first, "built")
	})
}

func TestAMessageDoesNotWaitForAFollowUpThatHasHung(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first, c := w.built(h)
		c.say(initLine)
		second := w.send(alpha, "second")
		w.pass(130 * time.Second)
		h.only().reply(second, "from a new Claude")
		w.ends(second, team.Done, "from a new Claude")
		w.followUps(first, "was stopped before it had finished")
	})
}

func TestAFollowUpThatBeginsAsAMessageIsSentKeepsItsOwn(t *testing.T) {
	for _, restart := range []bool{false, true} {
		puppets(t, func(w *world, h *puppetHost) {
			first, c := w.built(h)
			second := w.send(alpha, "second")
			c.wasSent(`"priority":"later"`, 2)
			c.say(initLine)
			c.say(stepLine, 1)
			if restart {
				w.Detach()
				h.reopen(w)
			}
			c.say(stepLine, 2)
			c.result(`"result":"built"`)
			c.starts(second)
			c.say(stepLine, 3)
			c.reply(second, "its own")
			w.ends(second, team.Done, "its own")
			w.followUps(first, "built")
			w.steps("step 1, step 2", "step 3")
		})
	}
}

func TestAMessageThatWaitsForASubagentTakesNoOthersSteps(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		const nested = `{"type":"assistant","parent_tool_use_id":"u","agent_id":%q,"message":{"content":[{"type":"tool_use","id":%[1]q,"input":%[1]q}]}}`
		first, c := w.built(h)
		c.say(initLine)
		c.tasks("agent-1")
		c.result(`"result":"delegated"`)
		second := w.send(alpha, "research")
		c.starts(second)
		c.tasks("agent-1", "agent-2")
		c.reply(second, "launched")
		c.say(nested, "agent-1")
		c.say(nested, "agent-2")
		c.tasks("agent-2")
		c.say(stepLine, 1)
		c.result(`"result":"one is back"`)
		c.tasks()
		c.say(stepLine, 2)
		c.result(`"result":"two is back"`)
		c.rest()
		w.ends(second, team.Done, "two is back")
		w.followUps(first, "delegated", "one is back")
		w.steps(`"agent-1", step 1`, `"agent-2", step 2`)
	})
}

func TestSubagentsThatEndWithAnotherMessagesTurnAreReported(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first, c := w.built(h)
		c.say(initLine)
		c.tasks("agent-1")
		c.result(`"result":"delegated"`)
		c.starts(w.send(alpha, "second"))
		w.Cancel(everyone, false, context.Canceled)
		w.pass(3 * time.Second)
		c.tasks()
		w.pass(10 * time.Second)
		w.followUps(first, "delegated", "Claude ends its subagents")
	})
}

func TestACancelStopsTheFollowUpThatHoldsUpAMessage(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		_, c := w.built(h)
		c.say(initLine)
		second := w.send(alpha, "second")
		w.Cancel(everyone, false, errStop)
		w.is(second, team.Cancelled)
		c.wasSent(`"interrupt"`, 1)
		if w.state(alpha, team.Idle).CancelledAt.IsZero() {
			w.t.Error("the cancel counts as carried out, though the turn goes on")
		}
	})
}
