package team

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

const maxOpenTools = 256

// work is what a conversation's Claude has said that it is doing. It lasts as
// long as the process, and is stored as JSON with the offset of its output.
// Manager.mu guards it.
type work struct {
	Message messageWork
	// Owner is the message to which a turn that no message asked for is attributed.
	Owner string
	// Cause is the message whose task has ended by itself, until a turn hears of that.
	Cause string `json:",omitempty"`
	// StoppedCause is the same for a subagent that iris has stopped, which also sets off a turn.
	StoppedCause string `json:",omitempty"`
	// Attended is the reading of the process's clock: see clock.go.
	Attended time.Duration
	Account  account

	InTurn    bool      // in a turn that no message asked for
	TurnBegan time.Time `json:",omitzero"`
	EndTurn   bool      // that turn is to be interrupted
	Turn      turn      `json:",omitzero"`
	// Scheduling has the calls without a result yet that make or delete a schedule.
	Scheduling map[string]claude.ScheduleCall `json:",omitempty"`
	StrayCron  bool                           `json:",omitempty"` // a cron has fired that this process was not seen to make
	// Moving has the tools of the calls without a result yet that enter or leave a worktree.
	Moving  map[string]string `json:",omitempty"`
	Located bool              `json:",omitempty"` // it has said where its first turn began

	ReportsStarts bool            // this Claude says when it takes a message from its queue
	ReportsState  bool            // this Claude says when it is working and resting
	Working       bool            // and that is what it last said
	Tools         map[string]bool // calls without a result yet; true for a subagent's
	Tasks         []task
	Ended         []task   // recently ended tasks, kept to attribute the turns that follow them
	Rules         []string // the permission rules that it has been given; never changed in place
	// Withdrawn is the reason, if the team's access was withdrawn at a time when the
	// link may already have been dead. If iris later has to attach, it gives the
	// process up. An answer to a later ping proves that the link was alive, and clears
	// this.
	Withdrawn string `json:"Distrust"`
	Talking   bool   `json:"-"` // Claude has taken a step between messages, and no turn has ended since
	DoorMoved bool   // subagents that were running then still have the old door
}

// turn is the rest of what is known of a turn that no message asked for.
type turn struct {
	Began   time.Duration // on the process's clock
	Overdue bool          `json:",omitempty"` // it has reached BackgroundTimeout, and that has been noted
	// Unwanted is set if what set it off had been stopped. It is interrupted, and is allowed no call.
	Unwanted bool `json:",omitempty"`
	// HeardAgent is set once it has heard that a subagent of the running message has ended.
	HeardAgent bool `json:",omitempty"`
	// Fired has the types of the schedules that set it off, until it is known which those
	// were. It is never changed in place.
	Fired []string `json:",omitempty"`
	// ScheduledAt is then the Began of that schedule.
	ScheduledAt *time.Duration `json:",omitempty"`
}

// messageWork is the part of work that concerns the running message.
type messageWork struct {
	ID         string
	Received   bool           // Claude has said that it has the message
	Started    bool           // and that its turn has begun
	Result     *claude.Result // the latest result of a turn for it
	Delegated  bool           // the message has started subagents
	AgentEnded bool           `json:",omitempty"` // one of them has ended, and no turn has heard of that yet
	Settled    bool           // Claude has gone idle since the last of them ended
	Over       bool           // what comes now is a follow-up
	Repeated   bool           `json:",omitempty"` // Claude has run it before, so it is over without a Result
}

func (w *work) clone() work {
	c := *w
	c.Tools, c.Tasks, c.Ended = maps.Clone(w.Tools), slices.Clone(w.Tasks), slices.Clone(w.Ended)
	c.Scheduling = maps.Clone(w.Scheduling)
	c.Moving = maps.Clone(w.Moving)
	return c
}

// open reports whether Claude is still working on a message.
func (w *work) open() bool { return w.Message.ID != "" && !w.Message.Over }

// speaksFor returns the running message if Claude's present turn is that message's, or else "".
func (w *work) speaksFor() string {
	if !w.open() || w.waiting() || w.followingUp() {
		return ""
	}
	return w.Message.ID
}

// owner returns the message that Claude is working for.
func (w *work) owner() string { return cmp.Or(w.speaksFor(), w.Owner) }

// waiting reports whether the message is still on its way, or in Claude's own queue. It
// stays there if a follow-up began just as it was sent.
func (w *work) waiting() bool { return w.answering() && w.ReportsStarts && !w.Message.Started }

// followingUp reports a turn that is no part of the running message.
func (w *work) followingUp() bool {
	return w.InTurn && (!w.open() || w.Owner != w.Message.ID || w.Turn.Unwanted)
}

// answering reports whether the message's own first turn has yet to end.
func (w *work) answering() bool { return w.open() && w.Message.Result == nil }

// neverRead reports whether a Claude that has ended can't have begun on the message:
// it did not acknowledge it or answer it, and was at rest.
func (w *work) neverRead() bool {
	return !w.Message.Received && w.Message.Result == nil && !w.Working && len(w.Tools) == 0
}

// unfinished reports whether ending the process would lose something.
func (w *work) unfinished() bool { return w.Message.ID != "" || w.InTurn || len(w.Tasks) > 0 }

// mayBeCalling reports whether, between messages, a call to iris could be under way.
func (w *work) mayBeCalling() bool { return w.InTurn || w.hasAgents("") }

// hasAgents reports live subagents of a message, or of any if owner is "".
func (w *work) hasAgents(owner string) bool {
	return slices.ContainsFunc(w.Tasks, func(t task) bool { return t.IsAgent() && (owner == "" || t.Owner == owner) })
}

// awaitsAgents reports whether the running message has live subagents.
func (w *work) awaitsAgents() bool { return w.open() && w.hasAgents(w.Message.ID) }

// noteTurn is called on any sign that Claude is in a turn. It records one that no
// message asked for.
func (w *work) noteTurn() {
	if !w.beginTurn(cmp.Or(w.Cause, w.StoppedCause, w.owner())) {
		return
	}
	if w.Cause == "" && w.StoppedCause != "" {
		w.rejectTurn()
	}
	w.hearOfEnds()
}

// hearOfEnds is called where Claude tells the model of all the tasks that have ended: at the
// start of a turn, and after each of its tool calls. They set off no turn after that.
func (w *work) hearOfEnds() {
	w.Turn.HeardAgent = w.Turn.HeardAgent || w.Message.AgentEnded
	w.Message.AgentEnded = false
	w.Cause = ""
	w.StoppedCause = ""
}

func (w *work) rejectTurn() {
	w.Turn.Unwanted = true
	w.EndTurn = true
}

// beginTurn reports false if Claude is already known to be in a turn.
func (w *work) beginTurn(owner string) bool {
	if w.InTurn || (w.answering() && !w.waiting()) {
		return false
	}
	w.InTurn = true
	w.TurnBegan = time.Now()
	w.Turn = turn{Began: w.Attended}
	w.Owner = owner
	return true
}

func (w *work) endTurn() {
	w.InTurn = false
	w.EndTurn = false
	w.Turn = turn{}
}

// leaveMessage makes the message the owner of the turns that follow it, unless another
// message's is under way.
func (w *work) leaveMessage() {
	if w.open() && !w.followingUp() {
		w.Owner = w.Message.ID
	}
}

// checkOver marks the message as over once it has a result, and any subagents that
// it started are done.
func (w *work) checkOver() {
	m := &w.Message
	if w.open() && m.Result != nil && (!m.Delegated || (m.Settled && !w.hasAgents(m.ID))) {
		w.leaveMessage()
		m.Over = true
	}
}

// handleEvent updates the work for one event from Claude. It runs on the goroutine
// that reads Claude's output.
func (conn *connection) handleEvent(e claude.Event) {
	c, w := conn.c, &conn.c.process.Work
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.unsaved.changed = true
	conn.now()
	switch e.Kind {
	case claude.Used:
		c.countTokens(e.Spent)
		return
	case claude.Resumed:
		c.openAccount(e.Spent)
		if c.unsaved.spent == (Usage{}) {
			return
		}
	case claude.Started:
		w.ReportsStarts = true
		w.Message.Started = true
		w.endTurn()
		return
	case claude.Fired:
		c.noteFiring(e.Text, e.Due)
	case claude.Received:
		repeated := e.Completed && w.answering() && !w.Message.Received && c.current.inherited
		w.Message.Received = true
		if !repeated {
			return
		}
		w.Message.Repeated = true
		w.Message.Over = true
	case claude.Working:
		w.ReportsState, w.Working = true, true
		return
	case claude.Resting:
		w.ReportsState, w.Working, w.Tools = true, false, nil
		w.endTurn()
		w.Cause = ""
		w.StoppedCause = ""
		w.Scheduling = nil
		w.Moving = nil
		w.Message.Settled = true
	case claude.TurnStart:
		c.noteTurnFolder(e.Folder)
		w.noteTurn()
		c.lastActivity = time.Now()
	case claude.TasksChanged:
		c.tasksChanged(e.Tasks)
	case claude.TurnEnd:
		c.turnEnded(e.Result)
	default:
		c.noteStep(e)
		if w.open() && !w.EndTurn {
			return // no need to signal the runner, which flushes regularly
		}
	}
	w.checkOver()
	signal(conn.workChanged)
}

// noteStep takes in something that Claude said or did. It needs m.mu.
func (c *conversation) noteStep(e claude.Event) {
	w := &c.process.Work
	entry := Entry{At: time.Now(), Type: "assistant", Content: e.Text}
	switch e.Kind {
	case claude.ToolCall:
		if w.Tools == nil {
			w.Tools = map[string]bool{}
		}
		if len(w.Tools) < maxOpenTools {
			w.Tools[e.Tool.ID] = e.Nested
		}
		entry.Type, entry.Tool, entry.Content = "tool_use", e.Tool.Name, string(e.Tool.Input)
	case claude.ToolResult:
		delete(w.Tools, e.Tool.ID)
		entry.Type = "tool_result"
	}
	if !e.Nested {
		w.noteTurn()
		c.explainFirings(cmp.Or(e.At, entry.At))
		c.noteScheduling(e)
		c.noteMove(e)
		if e.Kind == claude.ToolResult {
			w.hearOfEnds()
		}
	}
	owner := w.owner()
	if agent := w.task(e.Agent); agent != nil {
		owner = agent.Owner
	}
	entry.FollowUp = !w.open() || owner != w.Message.ID
	if !w.open() {
		w.Talking = true
		c.lastActivity = entry.At
	}
	c.recordStep(owner, entry)
}

// turnEnded counts a turn's cost, and files its result as the message's reply or as
// a follow-up. It needs m.mu.
func (c *conversation) turnEnded(r *claude.Result) {
	w, msg := &c.process.Work, &c.process.Work.Message
	c.countResult(r)
	if w.waiting() && w.InTurn && r.MessageID == msg.ID { // it was taken back, and the follow-up goes on
		msg.Result = r
		return
	}
	c.m.noteLimit(c.id.Team, r)
	c.explainFirings(time.Now())
	owner := cmp.Or(w.ownerOfRun(r.CausedBy), w.owner())
	unwanted := w.Turn.Unwanted
	noted := (w.Turn.Overdue || unwanted) && r.IsError
	// Whoever's turn hears from a subagent gives the answer, unless a later one does.
	if (w.Turn.HeardAgent || msg.AgentEnded) && w.open() && msg.Result != nil && r.MessageID == "" && r.Text != "" {
		msg.Result = r
	}
	w.endTurn()
	agents := w.hasAgents("")
	maps.DeleteFunc(w.Tools, func(_ string, nested bool) bool { return !nested || !agents })
	if w.Talking {
		w.Talking = false
		c.m.schedule()
	}

	switch {
	case r.MessageID != "":
		if w.answering() && r.MessageID == msg.ID {
			msg.Result, msg.Settled = r, false
		}
	case w.open() && msg.Result != nil && owner == msg.ID && !unwanted:
		if r.Text != "" {
			msg.Result = r
		}
		msg.Settled = !w.ReportsState
	case r.Text != "" && !noted:
		c.lastActivity = time.Now()
		if w.open() && owner == msg.ID { // its own turn has yet to end, so this was not its
			owner = w.Owner
		}
		c.unsaved.addFollowUp(owner, followUpOf(c.id.Team, r))
	}
}
