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
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

const (
	defaultBackgroundTimeout = 8 * time.Hour
	maxEndedTasks            = 32
)

// Task is a subagent or a command that a Claude runs in the background, or a prompt that
// it has scheduled.
type Task struct {
	ID          string
	Type        string // Claude's word, such as local_agent or local_bash; or wakeup, cron or follow_up
	Description string // often the command itself
	MessageID   string // the message that started it
	StartedAt   time.Time
}

type task struct {
	claude.Task
	Owner       string
	Since       time.Time
	Began       time.Duration   // on the process's clock
	Schedule    claude.Schedule `json:",omitzero"`
	EndedAt     time.Duration   `json:"Ended,omitzero"` // on the same clock
	TurnDue     bool            `json:",omitempty"`     // it has ended so lately that a turn may yet follow
	OldDoor     bool            // it is a subagent that was running when the door moved
	Stopping    bool            // it is to be stopped
	Interrupted bool            `json:",omitempty"` // it ends with an interrupt, and so sets off no turn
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
		if w := c.process.Work; w.followingUp() {
			list = append(list, Task{ID: "follow-up", Type: "follow_up", MessageID: w.Owner, StartedAt: w.TurnBegan})
		}
	}
	return list
}

// ownerOfRun returns the message that started the task with that run id, or "".
func (w *work) ownerOfRun(run string) string {
	for _, t := range slices.Concat(w.Tasks, w.Ended) {
		if run != "" && t.Run == run {
			return t.Owner
		}
	}
	return ""
}

func (w *work) task(id string) *task {
	if i := slices.IndexFunc(w.Tasks, func(t task) bool { return t.ID == id }); i >= 0 {
		return &w.Tasks[i]
	}
	return nil
}

// noteEnd notes what may follow from a task's end. Nothing follows a command that iris has stopped.
func (w *work) noteEnd(t task) {
	t.EndedAt = w.Attended
	t.TurnDue = !t.Stopping
	w.rememberEnded(t)
	switch {
	case !t.Stopping:
		w.Cause = t.Owner
		w.Message.AgentEnded = w.Message.AgentEnded || (t.IsAgent() && t.Owner == w.Message.ID)
	case t.IsAgent() && !t.Interrupted && w.Working: // or else no Resting would say that no turn has come
		w.StoppedCause = t.Owner
	}
}

func (w *work) rememberEnded(t task) {
	w.Ended = append(w.Ended[max(0, len(w.Ended)+1-maxEndedTasks):], t)
}

// The conversation's methods in this file need m.mu.

func (c *conversation) tasksChanged(live []claude.Task) {
	w := &c.process.Work
	var tasks []task
	for _, now := range live {
		t := task{Owner: w.owner(), Since: time.Now(), Began: w.Attended}
		if known := w.task(now.ID); known != nil {
			t = *known
		} else if parent := w.task(now.Parent); parent != nil {
			t.Owner = parent.Owner
		}
		t.Task = now
		if !t.isSchedule() {
			tasks = append(tasks, t)
		}
	}
	for _, t := range slices.Concat(w.Tasks, tasks) {
		if t.IsAgent() && t.Owner == w.Message.ID {
			w.Message.Delegated, w.Message.Settled = true, false
		}
		if t.isSchedule() { // Claude does not list those
			tasks = append(tasks, t)
		} else if !slices.ContainsFunc(live, func(other claude.Task) bool { return other.ID == t.ID }) {
			w.noteEnd(t)
		}
	}
	w.Tasks = tasks
	c.announceTasks()
}

func (c *conversation) announceTasks() {
	c.lastActivity = time.Now()
	c.m.notify(Event{Conversation: c.id, State: c.state})
	c.m.schedule()
}

// working reports whether the process has something to finish between messages.
func (c *conversation) working() bool {
	w := &c.process.Work
	return len(w.Tasks) > 0 || w.InTurn || slices.ContainsFunc(w.Ended, func(t task) bool { return t.TurnDue })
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
	if w.followingUp() && (owner == "" || owner == w.Owner) {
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
	notice := "a background command was stopped before it had finished: "
	switch {
	case t.IsAgent():
		notice = "a background subagent was stopped before it had finished: "
	case t.Type == claude.Wakeup:
		notice = "a scheduled wakeup was dropped before it had fired: "
	case t.Schedule.Lasting:
		notice = "a scheduled prompt (cron) was stopped, but may fire again in the next Claude unless that is asked to delete it: "
	case t.Type == claude.Cron:
		notice = "a scheduled prompt (cron) was dropped, and will not fire again: "
	}
	c.addNotice(t.Owner, notice+why)
}

// noteInterruptedAgents is called before an interrupt, which ends every subagent.
func (c *conversation) noteInterruptedAgents() {
	w := &c.process.Work
	for i, t := range w.Tasks {
		if t.IsAgent() {
			c.noteStoppedTask(t, "Claude ends its subagents with any turn that is stopped")
			w.Tasks[i].Stopping = true
			w.Tasks[i].Interrupted = true
		}
	}
}

func (c *conversation) noteStoppedTurn(why string) {
	if w := &c.process.Work; w.Owner != "" && !w.Turn.Overdue && !w.Turn.Unwanted {
		c.addNotice(w.Owner, "a turn that a background task had set off was stopped before it had finished: "+why)
	}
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
	if w.followingUp() {
		c.noteStoppedTurn(reason)
	}
	c.closeAccount()
	*w = work{}
}

// stopDueTasks stops the tasks and the follow-up that were cancelled or have run out of
// time. If one does not stop, the process is ended. Schedules are left to nextStep.
func (conn *connection) stopDueTasks(ctx context.Context) {
	c := conn.c
	w := &c.process.Work
	c.m.mu.Lock()
	conn.markOverdue()
	asked := map[string]time.Duration{}
	// An interrupt ends every subagent, so it waits for those of the running message.
	endTurn := w.EndTurn && w.InTurn && !w.awaitsAgents() && conn.mustAsk(fmt.Sprint("turn ", w.TurnBegan.UnixNano()), asked)
	if endTurn {
		c.noteInterruptedAgents()
	}
	var toStop []string
	for _, t := range w.Tasks {
		if t.Stopping && !t.isSchedule() && conn.mustAsk(t.ID, asked) {
			toStop = append(toStop, t.ID)
		}
	}
	conn.askedToStop = asked
	open := w.open()
	c.m.mu.Unlock()
	if !endTurn && len(toStop) == 0 {
		return
	}

	limited, cancel := waits.WithLimit(ctx, interruptTimeout, nil)
	defer cancel()
	if endTurn && open {
		_ = conn.claude.EndTurn(limited)
	} else if endTurn {
		_ = conn.claude.Interrupt(limited)
	}
	for _, id := range toStop {
		_ = conn.claude.StopTask(limited, id) // mustAsk catches a task that does not stop
	}
	if limited.Err() != nil && ctx.Err() == nil {
		conn.fail(errWillNotStop)
	}
}

// mustAsk reports whether Claude has yet to be asked to stop something, and notes in asked
// when it was. If that was too long ago, it ends the process. It needs m.mu.
func (conn *connection) mustAsk(what string, asked map[string]time.Duration) bool {
	at, before := conn.askedToStop[what]
	if !before {
		at = conn.now()
	} else if conn.overdue(at, interruptTimeout) {
		conn.fail(errWillNotStop)
	}
	asked[what] = at
	return !before
}

// markOverdue marks what has reached BackgroundTimeout, and stops waiting for the turns
// that have not come. It needs m.mu.
func (conn *connection) markOverdue() {
	c := conn.c
	w := &c.process.Work
	settings, _ := c.m.policy.Team(c.id.Team)
	limit := settings.backgroundTimeout()
	why := "it reached backgroundTimeout (" + limit.String() + ")"
	for i := range w.Tasks {
		t := &w.Tasks[i]
		// A schedule stops with its process, which the running message still needs.
		if t.Stopping || (t.isSchedule() && w.open()) || !conn.overdue(t.Began, limit) {
			continue
		}
		c.noteStoppedTask(*t, why)
		t.Stopping = true
		if t.IsAgent() && t.Owner == w.Message.ID && w.open() {
			c.current.cancel(problem.New(problem.Failed, "a subagent was still at work after %s, so iris stopped it", limit).
				WithHint("raise backgroundTimeout"))
		}
	}
	if w.followingUp() && !w.EndTurn && !w.awaitsAgents() && conn.overdue(w.Turn.Began, limit) {
		c.noteStoppedTurn(why)
		w.Turn.Overdue = true
		w.EndTurn = true
	}
	for i, t := range w.Ended {
		if t.TurnDue && conn.overdue(t.EndedAt, nextTurnWait) {
			w.Ended[i].TurnDue = false
			conn.c.m.notify(Event{Conversation: conn.c.id, State: conn.c.state})
		}
	}
}
