package team

import (
	"context"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// A wakeup or a cron is a task that has a Schedule. It differs from other tasks in how it
// stops: only with its process. A cron then also has to be taken out of the session, or
// the next process would start it again. iris's plugin keeps that from happening to the
// crons that iris never read of. One that fires all the same is a stray.

const (
	maxSchedules = 64 // Claude allows 50 crons
	// earlyBy is how long before it is due Claude may fire a prompt, to spread its load.
	earlyBy = 2 * time.Minute
	// maxForgets is how many processes in a row may be replaced for their revived crons.
	maxForgets = 2
)

const strayNotice = "a scheduled prompt (cron) that this Claude did not make has fired, and iris interrupts each turn that it sets off; " +
	"to be rid of it, ask the team to delete it"

var errUnscheduled = problem.New(problem.Conflict, "its Claude was put to sleep, which is the only way to stop a scheduled prompt")

func (t task) isSchedule() bool { return t.Schedule != claude.Schedule{} || t.Type == claude.Cron }

// hasStoppedSchedule reports a schedule that must not fire again.
func (w *work) hasStoppedSchedule() bool {
	return slices.ContainsFunc(w.Tasks, func(t task) bool { return t.isSchedule() && t.Stopping })
}

// The conversation's methods in this file need m.mu.

// noteScheduling follows the calls that make and delete schedules. Subagents can't make them.
func (c *conversation) noteScheduling(e claude.Event) {
	w := &c.process.Work
	if e.Kind == claude.ToolCall {
		if call, ok := claude.AsScheduleCall(e.Tool); ok && len(w.Scheduling) < maxSchedules {
			if w.Scheduling == nil {
				w.Scheduling = map[string]claude.ScheduleCall{}
			}
			w.Scheduling[e.Tool.ID] = call
		}
		return
	}
	call, ok := w.Scheduling[e.Tool.ID]
	if !ok {
		return
	}
	delete(w.Scheduling, e.Tool.ID)
	switch change, changed := call.Change(e.Data); {
	case !changed:
	case !change.Deleted:
		c.addSchedule(change.Task, change.Schedule)
	default:
		c.removeSchedule(change.Task.ID)
	}
}

// addSchedule gives a schedule the time that is left to the one that it replaces, or that
// set off this turn. A loop of wakeups would otherwise have no bound.
func (c *conversation) addSchedule(what claude.Task, when claude.Schedule) {
	w := &c.process.Work
	if w.StrayCron && w.Turn.Unwanted {
		return // it is a stray too
	}
	t := task{Task: what, Schedule: when, Owner: w.owner(), Since: time.Now(), Began: w.Attended}
	if w.InTurn && w.Turn.ScheduledAt != nil {
		t.Began = *w.Turn.ScheduledAt
	} else if old := w.task(t.ID); old != nil && old.Owner == t.Owner {
		t.Began = old.Began
	}
	t.Stopping = w.EndTurn && !w.Turn.Overdue // its turn has been cancelled
	if old := w.task(t.ID); old != nil && old.Type == claude.Wakeup {
		w.rememberEnded(*old) // it may have fired already, and be waiting in Claude's queue
	}
	c.removeSchedule(t.ID)
	schedules := slices.DeleteFunc(slices.Clone(w.Tasks), func(t task) bool { return !t.isSchedule() })
	crons := &c.session.remains.Crons
	if len(schedules) >= maxSchedules || len(*crons) >= 2*maxSchedules {
		return
	}
	w.Tasks = append(w.Tasks, t)
	if t.Type == claude.Cron && !when.Lasting {
		*crons = append(slices.Clone(*crons), t.ID)
	}
	c.announceTasks()
}

func (c *conversation) removeSchedule(id string) {
	w := &c.process.Work
	if t := w.task(id); t == nil || !t.isSchedule() {
		return
	}
	w.Tasks = slices.DeleteFunc(w.Tasks, func(t task) bool { return t.ID == id })
	crons := &c.session.remains.Crons
	*crons = slices.DeleteFunc(slices.Clone(*crons), func(other string) bool { return other == id })
	c.announceTasks()
}

// noteFiring begins a turn that a schedule of that type has set off; "" is either type.
// Claude does not say which cron it was, so that waits for the time on its next line.
func (c *conversation) noteFiring(scheduleType string, due time.Time) {
	w := &c.process.Work
	w.beginTurn(w.owner())
	if latest := w.task(claude.Wakeup); latest != nil && !due.IsZero() && !due.Equal(latest.Schedule.Due) {
		if i := slices.IndexFunc(w.Ended, func(t task) bool { return due.Equal(t.Schedule.Due) }); i >= 0 {
			w.creditTurn(w.Ended[i])
		}
		return
	}
	if len(w.Turn.Fired) < maxSchedules {
		w.Turn.Fired = append(slices.Clone(w.Turn.Fired), scheduleType)
	}
	if scheduleType == claude.Wakeup || !slices.ContainsFunc(w.Tasks, func(t task) bool { return t.Type == claude.Cron }) {
		c.explainFirings(time.Now())
	}
}

// creditTurn gives the turn to the schedule that has set it off.
func (w *work) creditTurn(t task) {
	if w.InTurn {
		w.Owner = t.Owner
		w.Turn.ScheduledAt = new(t.Began)
		if t.Stopping {
			w.rejectTurn()
		}
	}
}

// rejectStray has a stray's turn interrupted. The process is then put to sleep once it has
// nothing else to do.
func (c *conversation) rejectStray() {
	w := &c.process.Work
	if !w.StrayCron {
		c.addNotice(w.Owner, strayNotice)
	}
	w.StrayCron = true
	if w.InTurn {
		w.rejectTurn()
	}
}

// explainFirings gives the turn to the message whose schedule has fired, by that time on
// the host's clock.
func (c *conversation) explainFirings(at time.Time) {
	w := &c.process.Work
	fired := w.Turn.Fired
	w.Turn.Fired = nil
	for _, scheduleType := range fired {
		t := w.likeliestToFire(scheduleType, at)
		if t == nil && (scheduleType == claude.Cron || w.StrayCron) {
			c.rejectStray()
		}
		if t == nil {
			continue
		}
		w.creditTurn(*t)
		switch s := &t.Schedule; {
		case s.Every == 0:
			c.removeSchedule(t.ID)
		case s.Due.IsZero():
		default:
			s.Due = s.Due.Add(max(at.Sub(s.Due), 0).Truncate(s.Every)).Add(s.Every)
		}
	}
}

// likeliestToFire returns the schedule that best explains a firing at that time, or nil.
func (w *work) likeliestToFire(scheduleType string, at time.Time) (best *task) {
	bestScore := time.Duration(0)
	for i, t := range w.Tasks {
		if !t.isSchedule() || (scheduleType != "" && t.Type != scheduleType) {
			continue
		}
		if scheduleType == claude.Wakeup {
			return &w.Tasks[i]
		}
		if score := firingScore(t.Schedule, at); score > bestScore {
			best = &w.Tasks[i]
			bestScore = score
		}
	}
	return best
}

// firingScore is 0 for a schedule that can't have fired. Of those that are due, the rarer
// scores higher, since the Due of a frequent one is the likelier to be a wrong guess.
func firingScore(s claude.Schedule, at time.Time) time.Duration {
	due := !s.Due.IsZero() && !s.Due.After(at)
	switch {
	case due && s.Every == 0:
		return 365 * 24 * time.Hour
	case due:
		return s.Every
	case s.Every > 0:
		return 2
	case s.Due.Sub(at) <= earlyBy:
		return 1
	}
	return 0
}

// revivedCrons returns the crons that ended with an earlier process, and that this one has
// found in the session's history.
func (c *conversation) revivedCrons() []string {
	return slices.DeleteFunc(slices.Clone(c.session.remains.Crons), func(id string) bool { return c.process.Work.task(id) != nil })
}

// forgetCrons takes the revived crons out of the session, and has the process replaced by
// one that does not find them. Only a lost link earns another attempt. A cron that stays is a stray.
func (conn *connection) forgetCrons(ctx context.Context) {
	c := conn.c
	c.m.mu.Lock()
	revived := c.revivedCrons()
	c.m.mu.Unlock()
	limit := c.m.policy.Limits().ResponseTimeout
	limited, cancel := waits.WithLimit(ctx, limit, nil)
	defer cancel()
	err := conn.claude.ForgetCrons(limited, revived)
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		if limited.Err() != nil {
			err = hung(limit)
		}
		conn.fail(err)
		conn.markLost(ctx, err)
		if conn.runner.setback.kind == linkLost {
			return
		}
	}

	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	crons := &c.session.remains.Crons
	*crons = slices.DeleteFunc(slices.Clone(*crons), func(id string) bool { return slices.Contains(revived, id) })
	if err != nil {
		return
	}
	c.process.Work.endTurn()
	if r := conn.runner; r.forgets < maxForgets {
		r.forgets++
		c.process.markToEnd(ending{status: Interrupted, err: errReplaced})
	}
}
