package team

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

const (
	defaultBackgroundTimeout = 8 * time.Hour
	maxEndedTasks            = 32
)

// Task is a subagent or a command that a Claude runs in the background.
type Task struct {
	ID          string
	Type        string // Claude's word, such as local_agent or local_bash
	Description string // often the command itself
	MessageID   string // the message that started it
	StartedAt   time.Time
}

type task struct {
	claude.Task
	Owner    string
	Since    time.Time
	Away     time.Duration `json:",omitzero"` // how long iris was away since then
	EndedAt  time.Time     `json:",omitzero"`
	OldDoor  bool          // it is a subagent that was running when the door moved
	Stopping bool          // it is to be stopped
}

// Tasks returns a conversation's live tasks, as last heard of. A turn that one has
// set off after its message's reply is listed too, with the Type "follow_up".
func (m *Manager) Tasks(id ID) []Task {
	m.mu.Lock()
	defer m.mu.Unlock()
	var list []Task
	if c := m.conversations[id]; c != nil {
		for _, t := range c.process.Work.Tasks {
			list = append(list, Task{ID: t.ID, Type: t.Type, Description: t.Description, MessageID: t.Owner, StartedAt: t.Since})
		}
		if w := c.process.Work; w.InTurn && !w.open() {
			list = append(list, Task{ID: "follow-up", Type: "follow_up", MessageID: w.Owner, StartedAt: w.TurnBegan})
		}
	}
	return list
}

// ownerOfRun returns the message that started the task with that run id. If there is
// no such task, it returns w.Owner.
func (w *work) ownerOfRun(run string) (messageID string, known bool) {
	for _, t := range slices.Concat(w.Tasks, w.Ended) {
		if run != "" && t.Run == run {
			return t.Owner, true
		}
	}
	return w.Owner, false
}

func (w *work) task(id string) *task {
	if i := slices.IndexFunc(w.Tasks, func(t task) bool { return t.ID == id }); i >= 0 {
		return &w.Tasks[i]
	}
	return nil
}

// The conversation's methods in this file need m.mu.

func (c *conversation) tasksChanged(live []claude.Task) {
	w := &c.process.Work
	var tasks []task
	for _, now := range live {
		t := task{Owner: w.Owner, Since: time.Now()}
		if known := w.task(now.ID); known != nil {
			t = *known
		} else if parent := w.task(now.Parent); parent != nil {
			t.Owner = parent.Owner
		} else if w.open() {
			t.Owner = w.Message.ID
		}
		t.Task = now
		tasks = append(tasks, t)
	}
	for _, t := range slices.Concat(w.Tasks, tasks) {
		if t.IsAgent() && t.Owner == w.Message.ID {
			w.Message.Delegated, w.Message.Settled = true, false
		}
		if !slices.ContainsFunc(live, func(other claude.Task) bool { return other.ID == t.ID }) {
			t.EndedAt = time.Now()
			w.Ended = append(w.Ended[max(0, len(w.Ended)+1-maxEndedTasks):], t)
			if !w.InTurn && (t.Owner != w.Message.ID || !w.open()) {
				w.Owner = t.Owner
			}
		}
	}
	w.Tasks, c.lastActivity = tasks, time.Now()
	c.m.notify(Event{Conversation: c.id, State: c.state})
	c.m.schedule()
}

// discountAbsence keeps the time since iris left from counting towards
// BackgroundTimeout. A task may have spent all of it waiting for an approval.
func (c *conversation) discountAbsence() {
	for i := range c.process.Work.Tasks {
		t := &c.process.Work.Tasks[i]
		t.Away += max(0, min(time.Since(c.process.UnattendedSince), time.Since(t.Since)-t.Away))
	}
}

// working reports whether the process has something to finish between messages.
func (c *conversation) working(s Settings) bool {
	w := &c.process.Work
	turnDue := slices.ContainsFunc(w.Ended, func(t task) bool { return !t.Stopping && time.Since(t.EndedAt) < nextTurnWait })
	return len(w.Tasks) > 0 || turnDue || (w.InTurn && time.Since(c.lastActivity) < s.backgroundTimeout())
}

func (s Settings) backgroundTimeout() time.Duration {
	return cmp.Or(s.BackgroundTimeout, defaultBackgroundTimeout)
}

// stopTasks marks the tasks of a message, or of all messages if owner is "", for the
// runner to stop. A turn that one of them has caused is marked too.
func (c *conversation) stopTasks(owner string) {
	w := &c.process.Work
	marked := false
	for i, t := range w.Tasks {
		if owner == "" || t.Owner == owner {
			w.Tasks[i].Stopping = true
			c.unsaved.changed = true
			marked = true
		}
	}
	if w.InTurn && !w.open() && (owner == "" || owner == w.Owner) {
		w.EndTurn = true
		marked = true
	}
	if marked {
		if c.current == nil {
			c.endIfUnattended(ending{status: Cancelled, err: problem.New(problem.Conflict, "it was cancelled")})
		}
		c.notifyRunner()
	}
}

// noteStoppedTask records that a task was stopped early, as a follow-up of the
// message that started it and as a notice with the next reply. It leaves out the
// task's description, which is often a command that a remote caller may not see.
func (c *conversation) noteStoppedTask(t task, why string) {
	if t.Stopping {
		return // the stop was asked for, or has already been noted
	}
	kind := "command"
	if t.IsAgent() {
		kind = "subagent"
	}
	c.addNotice(t.Owner, fmt.Sprintf("a background %s was stopped before it had finished: %s", kind, why))
}

func (c *conversation) addNotice(messageID, notice string) {
	c.unsaved.addFollowUp(messageID, FollowUp{At: time.Now(), Notice: notice})
	if !strings.Contains(c.notice, notice) && len(c.notice) < 1<<10 {
		c.notice = strings.TrimPrefix(c.notice+"; "+notice, "; ")
	}
}

// forgetWork clears the work of a process that has ended, and notes each task that
// ended with it.
func (c *conversation) forgetWork(why error) {
	w := &c.process.Work
	reason := "its Claude ended"
	if errors.Is(why, ErrLeftAlone) {
		reason = ErrLeftAlone.Error()
	} else if kind := problem.KindOf(why); kind != problem.Internal && kind != problem.Failed {
		reason = problem.Public(why)
	}
	for _, t := range w.Tasks {
		c.noteStoppedTask(t, reason)
	}
	if w.InTurn && w.Owner != "" && w.Message.ID == "" {
		c.addNotice(w.Owner, "a turn that a background task had set off was stopped before it had finished: "+reason)
	}
	*w = work{}
}

// stopDueTasks stops the tasks that were cancelled or have run out of time. If one
// does not stop, the process is ended.
func (conn *connection) stopDueTasks(ctx context.Context) {
	c := conn.c
	w := &c.process.Work
	var toStop []string
	c.m.mu.Lock()
	settings, _ := c.m.policy.Team(c.id.Team)
	limit := settings.backgroundTimeout()
	asked := map[string]time.Time{}
	for i := range w.Tasks {
		t := &w.Tasks[i]
		if !t.Stopping && time.Since(t.Since)-t.Away >= limit {
			c.noteStoppedTask(*t, "it reached backgroundTimeout ("+limit.String()+")")
			t.Stopping = true
			if t.IsAgent() && t.Owner == w.Message.ID && w.open() {
				c.current.cancel(problem.New(problem.Failed, "a subagent was still at work after %s, so iris stopped it", limit).
					WithHint("raise backgroundTimeout"))
			}
		}
		if !t.Stopping {
			continue
		}
		if asked[t.ID] = conn.askedToStop[t.ID]; asked[t.ID].IsZero() {
			asked[t.ID], toStop = time.Now(), append(toStop, t.ID)
		} else if time.Since(asked[t.ID]) > interruptTimeout {
			conn.fail(errWillNotStop)
		}
	}
	conn.askedToStop = asked
	endTurn := w.EndTurn && w.InTurn && !w.open()
	w.EndTurn = false
	c.m.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, interruptTimeout)
	defer cancel()
	if endTurn {
		_ = conn.claude.Interrupt(ctx)
	}
	for _, id := range toStop {
		_ = conn.claude.StopTask(ctx, id) // the check above catches a task that does not stop
	}
}
