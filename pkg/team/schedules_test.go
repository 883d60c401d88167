package team_test

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

func (p *puppet) calls(tool, input, result string) {
	p.say(`{"type":"assistant","message":{"content":[{"type":"tool_use","id":"u","name":%q,"input":%s}]}}`, tool, input)
	p.say(`{"type":"user","message":{"content":[{"type":"tool_result","tool_use_id":"u"}]},"tool_use_result":%s}`, result)
}

func (p *puppet) wakeupIn(d time.Duration) {
	p.calls("ScheduleWakeup", `{"reason":"check the build"}`, fmt.Sprintf(`{"scheduledFor":%d}`, time.Now().Add(d).UnixMilli()))
}

func (p *puppet) cron(id, expression string, recurring bool, first time.Duration) {
	p.calls("CronCreate", fmt.Sprintf(`{"cron":%q,"prompt":"poll"}`, expression),
		fmt.Sprintf(`{"id":%q,"humanSchedule":"Often","recurring":%t,"nextFireAt":%d}`, id, recurring, time.Now().Add(first).UnixMilli()))
}

// fires is a turn that a schedule sets off, in which Claude says text.
func (p *puppet) fires(source, text string, also ...func()) {
	p.say(`{"type":"command_lifecycle","command_uuid":"its own","state":"started","wakeup_source":%q}`, source)
	p.say(initLine)
	p.say(`{"type":"assistant","timestamp":%q,"message":{"content":[{"type":"text","text":%q}]}}`, time.Now().Format(time.RFC3339), text)
	for _, do := range also {
		do()
	}
	p.result(fmt.Sprintf(`"result":%q`, text))
	p.rest()
}

// takesNote answers the first message that it was sent, as Claude answers ForgetCrons.
func (p *puppet) takesNote() {
	note := regexp.MustCompile(`"type":"user","uuid":"([^"]*)"`).FindStringSubmatch(strings.Join(p.input, ""))
	p.starts(note[1])
	p.reply(note[1], "")
}

// schedules sends a message, in whose turn Claude does that.
func (w *world) schedules(h *puppetHost, do func(*puppet)) (messageID string) {
	messageID = w.send(alpha, "schedule")
	c := h.only()
	c.starts(messageID)
	do(c)
	c.reply(messageID, "scheduled")
	c.rest()
	w.ends(messageID, team.Done, "scheduled")
	return messageID
}

func (w *world) listed(want string) {
	w.t.Helper()
	var got []string
	for _, task := range w.Tasks(alpha) {
		got = append(got, task.ID)
	}
	if strings.Join(got, " ") != want {
		w.t.Fatalf("the tasks are %q, want %q", got, want)
	}
}

func TestAWakeupOutlastsIdlenessARestartAndAnOutage(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.policy.change(func(p *policy) { p.settings.IdleTimeout = time.Minute })
		first := w.schedules(h, func(c *puppet) { c.wakeupIn(time.Hour) })
		w.schedules(h, func(c *puppet) { c.tasks() })
		c := h.only()
		w.pass(30 * time.Minute)
		w.Detach()
		h.reopen(w)
		if tasks := w.Tasks(alpha); len(tasks) != 1 || tasks[0].Type != "wakeup" || !strings.HasSuffix(tasks[0].Description, "check the build") {
			w.t.Fatalf("the tasks are %+v", tasks)
		}
		c.breakAfter(0)
		w.pass(30 * time.Minute)
		c.fires("loop_wakeup", "woke")
		h.setDown(nil)
		w.pass(10 * time.Second)
		w.followUps(first, "woke")
		w.listed("")
		w.pass(time.Minute)
		w.state(alpha, team.Asleep)
	})
}

func TestEachFiringGoesToTheMessageThatScheduledIt(t *testing.T) {
	for _, source := range []string{"schedule_wakeup", ""} { // older versions give none
		puppets(t, func(w *world, h *puppetHost) {
			often := w.schedules(h, func(c *puppet) { c.cron("often", "*/20 * * * *", true, 20*time.Minute) })
			hourly := w.schedules(h, func(c *puppet) { c.cron("hourly", "30 * * * *", true, 30*time.Minute) })
			once := w.schedules(h, func(c *puppet) { c.cron("once", "50 0 1 1 *", false, 50*time.Minute) })
			c := h.only()
			w.pass(10 * time.Minute)
			for _, text := range []string{"20", "30", "40", "50", "60"} {
				w.pass(10 * time.Minute)
				c.fires(source, text)
			}
			w.followUps(often, "20", "40", "60")
			w.followUps(hourly, "30")
			w.followUps(once, "50")
			w.listed("often hourly")
		})
	}
}

func TestAScheduleThatClaudeDeletesIsGone(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.schedules(h, func(c *puppet) {
			c.cron("job", "* * * * *", true, time.Minute)
			c.wakeupIn(time.Hour)
			c.calls("mcp__other__tool", `{}`, `{"id":"job"}`)
			c.calls("CronDelete", `{"id":"job"}`, `"Error: refused"`)
			w.listed("job wakeup")
			c.calls("CronDelete", `{"id":"job"}`, `{"id":"job"}`)
			c.calls("ScheduleWakeup", `{"stop":true}`, `{"scheduledFor":0,"stopped":true}`)
		})
		w.listed("")
		w.pass(2 * time.Hour)
		w.followUps(id)
		w.wake(alpha)
		h.only().wasSent("CronDelete", 0)
	})
}

func TestALoopOfWakeupsEndsAtBackgroundTimeout(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.schedules(h, func(c *puppet) { c.wakeupIn(3 * time.Hour) })
		c := h.only()
		for range 2 {
			w.pass(3 * time.Hour)
			c.fires("loop_wakeup", "again", func() { c.wakeupIn(3 * time.Hour) })
		}
		w.pass(2*time.Hour + 5*time.Second)
		w.state(alpha, team.Asleep)
		w.followUps(id, "again", "again", "wakeup was dropped before it had fired: it reached backgroundTimeout")
	})
}

func TestACronThatWasDroppedIsReportedAndDoesNotComeBack(t *testing.T) {
	for name, tc := range map[string]struct {
		drop    func(*world, *puppet)
		notices []string
	}{
		"cancel":  {func(w *world, _ *puppet) { w.Cancel(everyone, false, context.Canceled) }, nil},
		"sleep":   {func(w *world, _ *puppet) { _, _ = w.Sleep(everyone, false) }, []string{"will not fire again: the team was put to sleep"}},
		"timeout": {func(w *world, _ *puppet) { w.pass(8 * time.Hour) }, []string{"backgroundTimeout"}},
		"death":   {func(_ *world, c *puppet) { c.exit(errors.New("killed")) }, []string{"its Claude ended"}},
	} {
		t.Run(name, func(t *testing.T) {
			puppets(t, func(w *world, h *puppetHost) {
				id := w.schedules(h, func(c *puppet) { c.cron("job", "* * * * *", true, time.Minute) })
				tc.drop(w, h.only())
				w.pass(5 * time.Second)
				w.state(alpha, team.Asleep)
				w.followUps(id, tc.notices...)
				w.Close()
				h.reopen(w)

				next := w.send(alpha, "next")
				w.is(next, team.Queued)
				revived := h.only()
				revived.wasSent(`"name":"CronDelete","input":{"id":"job"}`, 1)
				revived.takesNote()
				revived.wasSent(next, 0)
				h.only().wasSent("CronDelete", 0)
				h.only().reply(next, "fine")
				w.ends(next, team.Done, "fine")
				w.followUps(id, tc.notices...)
			})
		})
	}
}

func TestAClaudeThatWillNotForgetACronHoldsUpNoMessage(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.schedules(h, func(c *puppet) { c.cron("job", "* * * * *", true, time.Minute) })
		w.Cancel(everyone, false, context.Canceled)
		next := w.send(alpha, "next")
		w.pass(121 * time.Second)
		c := h.only()
		c.reply(next, "fine")
		w.ends(next, team.Done, "fine")
	})
}

func TestSecurityAHostCannotHaveClaudesReplacedForEver(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.schedules(h, func(c *puppet) { c.cron("job", "* * * * *", true, time.Minute) })
		w.Cancel(everyone, false, context.Canceled)
		w.pass(5 * time.Second)
		next := w.send(alpha, "next")
		for i := range 3 {
			c := h.only()
			c.cron(fmt.Sprint("job-", i), "* * * * *", true, time.Minute)
			c.takesNote()
		}
		h.only().wasSent(next, 1)
		if h.started != 4 {
			w.t.Fatalf("%d Claudes were started", h.started)
		}
	})
}

func TestACronThatThisClaudeDidNotMakeIsNotAdopted(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		id := w.schedules(h, func(c *puppet) { c.tasks("bash-1") })
		c := h.only()
		for i := range 2 {
			c.say(`{"type":"command_lifecycle","command_uuid":"its own","state":"started","wakeup_source":"schedule_wakeup"}`)
			c.wasSent(`"interrupt"`, i+1)
			c.askToRun(fmt.Sprint(i))
			c.wasSent("What set off this turn has been stopped", i+1)
			c.cron("offspring", "* * * * *", true, time.Minute)
			c.result(abortedTurn)
			c.rest()
			w.pass(time.Minute)
		}
		w.listed("bash-1")
		w.followUps(id, "that this Claude did not make")
		c.tasks()
		w.pass(10 * time.Second)
		w.state(alpha, team.Asleep)
	})
}

func TestAnOlderWakeupLeavesTheNewerOne(t *testing.T) {
	puppets(t, func(w *world, h *puppetHost) {
		w.policy.change(func(p *policy) { p.settings.IdleTimeout = 10 * time.Minute })
		var dues []time.Time
		var ids []string
		for _, wait := range []time.Duration{time.Minute, time.Hour} {
			ids = append(ids, w.schedules(h, func(c *puppet) {
				dues = append(dues, time.Now().Add(wait))
				c.wakeupIn(wait)
			}))
		}
		c := h.only()
		for i, left := range []string{"wakeup", ""} {
			w.pass(time.Until(dues[i]))
			c.say(`{"type":"command_lifecycle","state":"started","wakeup_source":"loop_wakeup","scheduled_for":%d}`, dues[i].UnixMilli())
			c.result(`"result":"woke"`)
			c.rest()
			w.listed(left)
			w.followUps(ids[i], "woke")
		}
	})
}
