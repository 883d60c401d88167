package team_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

func (w *world) followUps(messageID string, want ...string) {
	w.t.Helper()
	w.pass(time.Second)
	msg, err := w.Await(w.t.Context(), messageID, nobody, everyone)
	w.must(err)
	if len(msg.FollowUps) != len(want) {
		w.t.Fatalf("want follow-ups with %q, got %+v", want, msg.FollowUps)
	}
	for i, f := range msg.FollowUps {
		if !strings.Contains(f.Text+f.Notice, want[i]) {
			w.t.Fatalf("want follow-ups with %q, got %+v", want, msg.FollowUps)
		}
	}
}

func TestSubagentsHoldAMessageOpen(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "research")
		c := h.only()
		c.tasks("agent-1", "agent-2")
		c.reply(id, "launched")
		w.pass(5 * time.Hour) // longer than any timeout but backgroundTimeout
		c.tasks("agent-2")
		c.unasked("agent-1", "one is back")
		c.tasks()
		w.pass(time.Second)
		w.is(id, team.Running)
		c.unasked("agent-2", "the final answer")
		c.rest()
		w.ends(id, team.Done, "the final answer")
		w.followUps(id)
	})
}

func TestFollowUpsGoToTheMessageThatStartedTheTask(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first := w.send(alpha, "build")
		c := h.only()
		c.tasks("bash-1")
		c.reply(first, "started")
		w.ends(first, team.Done, "started")

		// The command ends while a later message waits for its subagent.
		second := w.send(alpha, "research")
		c.tasks("bash-1", "agent-1")
		c.reply(second, "launched")
		c.tasks("agent-1")
		c.unasked("bash-1", "built")
		c.tasks()
		c.unasked("agent-1", "found")
		c.rest()
		w.ends(second, team.Done, "found")
		w.followUps(first, "built")
		w.followUps(second)
	})
}

func TestAMessageKeepsItsLatestFollowUps(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "watch the log")
		c := h.only()
		c.tasks("bash-1")
		c.reply(id, "watching")
		var want []string
		for i := range 120 {
			want = append(want, "line "+strings.Repeat("x", i)+".")
			c.unasked("bash-1", want[i])
			w.pass(time.Duration(i%2) * time.Second)
		}
		w.followUps(id, want[70:]...)
	})
}

func TestTasksCountAsActivity(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.poolOf(2)
		id := w.send(alpha, "serve")
		c := h.only()
		c.tasks("bash-1")
		c.reply(id, "serving")
		w.pass(3 * time.Hour)
		w.state(alpha, team.Idle)

		// An idle process goes first, though it was used later.
		w.wake(beta)
		w.wake(gamma)
		w.state(beta, team.Asleep)

		// Beside a busy one it goes too, but only after a wait, and not in silence.
		w.send(gamma, "never answered")
		h.of(gamma).say(`{"type":"assistant","message":{"content":[{"type":"tool_use","id":"1","name":"Bash","input":{}}]}}`)
		w.send(beta, "needs room")
		w.pass(19 * time.Second)
		w.state(alpha, team.Idle)
		w.pass(2 * time.Second)
		w.state(alpha, team.Asleep)
		w.state(beta, team.Busy)
		w.followUps(id, "make room")
	})
}

func TestATaskThatWillNotStopTakesItsProcess(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "serve")
		c := h.only()
		c.tasks("bash-1")
		c.reply(id, "serving")
		w.pass(8*time.Hour + 5*time.Second)
		w.state(alpha, team.Idle)
		c.wasSent("stop_task", 1)
		w.pass(10 * time.Second)
		w.state(alpha, team.Asleep)
		w.followUps(id, "backgroundTimeout")
	})
}

func TestClaudeGetsTimeToRetryAStalledModel(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		const requesting = `{"type":"system","subtype":"status","status":"requesting"}`
		id := w.send(alpha, "think")
		h.only().say(requesting)
		w.pass(5*time.Minute + 10*time.Second)
		h.only().reply(id, "at last")
		w.ends(id, team.Done, "at last")

		id = w.send(alpha, "think again")
		h.only().say(requesting)
		w.ends(id, team.Interrupted, "silent for 12m")
	})
}

func TestPersistentMessagesWaitForAUsageLimit(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		first, waiting := w.send(alpha, "first"), w.post(alpha, team.Draft{Text: "second", Persist: true})
		h.only().say(`{"type":"rate_limit_event","rate_limit_info":{"status":"rejected","resetsAt":%d}}`, time.Now().Add(5*time.Hour).Unix())
		h.only().say(`{"type":"result","subtype":"success","is_error":true,"result":"You've hit your limit","user_message_uuid":%q}`, first)
		w.ends(first, team.Failed, "usage limit, which resets at")

		// It holds no process meanwhile, and a restart does not cut the wait short.
		w.pass(2 * time.Hour)
		w.state(alpha, team.Asleep)
		w.Close()
		h.reopen(w)
		w.pass(3*time.Hour - time.Minute)
		w.is(waiting, team.Queued)
		w.pass(time.Minute)
		w.is(waiting, team.Running)
	})
}

func TestAFollowUpTurnIsWorkLikeATask(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.send(alpha, "build")
		c := h.only()
		c.tasks("bash-1")
		c.reply(id, "started")
		c.tasks()
		c.say(`{"type":"system","subtype":"init"}`)
		if tasks := w.Tasks(alpha); len(tasks) != 1 || tasks[0].MessageID != id {
			w.t.Fatalf("the tasks are %+v", tasks)
		}
		w.Cancel(everyone, false, context.Canceled)
		c.wasSent(`"interrupt"`, 1)

		_, err := w.Sleep(everyone, false)
		w.must(err)
		w.followUps(id, "was stopped before it had finished: the team was put to sleep")
	})
}

func TestSecurityNoCheckpointKeepsTheTextOfADeletedMessage(t *testing.T) {
	const (
		task    = `{"type":"system","subtype":"background_tasks_changed","tasks":[{"task_id":"t","run_id":"t","task_type":"local_bash","description":"heron"}]}`
		request = `{"type":"control_request","request_id":"r","request":{"subtype":"can_use_tool","tool_name":"Bash","tool_use_id":"u","input":{"command":"heron"},` +
			`"permission_suggestions":[{"type":"addRules","behavior":"allow","rules":[{"toolName":"Bash","ruleContent":"heron"}]}]}}`
	)
	for name, c := range map[string]struct{ before, after func(*puppet) }{
		"the reply":                  {func(*puppet) {}, (*puppet).rest},
		"an ended task":              {func(p *puppet) { p.say(task) }, func(p *puppet) { p.tasks(); p.rest() }},
		"a running task":             {func(p *puppet) { p.say(task) }, (*puppet).rest},
		"a request without a result": {func(p *puppet) { p.say(request) }, (*puppet).rest},
	} {
		for _, detached := range []bool{false, true} {
			puppets(t, func(w *world, h *puppetHost) {
				w.policy.change(func(p *policy) { p.permit = func(context.Context) error { return nil } })
				id := w.send(alpha, "about the heron")
				claude := h.only()
				c.before(claude)
				claude.reply(id, "the heron is fine")
				w.ends(id, team.Done, "fine")
				c.after(claude)
				if detached {
					claude.breakAfter(0)
				}
				w.pass(2 * time.Second)
				_, err := w.Purge("", time.Now())
				w.must(err)
				check := func() {
					var checkpoint string
					w.must(w.db.QueryRow(`SELECT checkpoint FROM attachments`).Scan(&checkpoint))
					if strings.Contains(checkpoint, "heron") {
						w.t.Errorf("%s, detached %t: the checkpoint is %s", name, detached, checkpoint)
					}
				}
				check()
				claude.rest() // so that it is written again
				w.pass(2 * time.Second)
				check()
			})
		}
	}
}
