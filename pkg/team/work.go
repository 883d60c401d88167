package team

import (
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
	// Owner is the message to which a turn between messages is attributed.
	Owner string

	InTurn       bool            // in a turn that no message asked for
	TurnBegan    time.Time       `json:",omitzero"`
	EndTurn      bool            // that turn is to be interrupted
	ReportsState bool            // this Claude says when it is working and resting
	Working      bool            // and that is what it last said
	Tools        map[string]bool // calls without a result yet; true for a subagent's
	Tasks        []task
	Ended        []task   // recently ended tasks, kept to attribute the turns that follow them
	Rules        []string // the permission rules that it has been given; never changed in place
	// Withdrawn is the reason, if the team's access was withdrawn at a time when the
	// link may already have been dead. If iris later has to attach, it gives the
	// process up. An answer to a later ping proves that the link was alive, and clears
	// this.
	Withdrawn string `json:"Distrust"`
	Talking   bool   `json:"-"` // Claude has taken a step between messages, and no turn has ended since
	DoorMoved bool   // subagents that were running then still have the old door
}

// messageWork is the part of work that concerns the running message.
type messageWork struct {
	ID        string
	Received  bool           // Claude has said that it has the message
	Result    *claude.Result // the latest result of a turn for it
	Delegated bool           // the message has started subagents
	Settled   bool           // Claude has gone idle since the last of them ended
	Over      bool           // what comes now is a follow-up
}

func (w *work) clone() work {
	c := *w
	c.Tools, c.Tasks, c.Ended = maps.Clone(w.Tools), slices.Clone(w.Tasks), slices.Clone(w.Ended)
	return c
}

// open reports whether Claude is still working on a message.
func (w *work) open() bool { return w.Message.ID != "" && !w.Message.Over }

// speaksFor returns the running message if Claude's present turn is that message's, or else "".
func (w *work) speaksFor() string {
	if !w.open() {
		return ""
	}
	return w.Message.ID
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

// noteTurn is called on any sign that Claude is in a turn. It records one that no
// message asked for.
func (w *work) noteTurn() {
	if !w.InTurn && !w.answering() {
		w.InTurn, w.TurnBegan = true, time.Now()
	}
}

// checkOver marks the message as over once it has a result, and any subagents that
// it started are done.
func (w *work) checkOver() {
	m := &w.Message
	if w.open() && m.Result != nil && (!m.Delegated || (m.Settled && !w.hasAgents(m.ID))) {
		m.Over, w.Owner = true, m.ID
	}
}

// handleEvent updates the work for one event from Claude. It runs on the goroutine
// that reads Claude's output.
func (conn *connection) handleEvent(e claude.Event) {
	c, w := conn.c, &conn.c.process.Work
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.unsaved.changed = true
	switch e.Kind {
	case claude.Received:
		w.Message.Received = true
		return
	case claude.Working:
		w.ReportsState, w.Working = true, true
		return
	case claude.Resting:
		w.ReportsState, w.Working, w.InTurn, w.Tools = true, false, false, nil
		w.Message.Settled = true
	case claude.TurnStart:
		w.noteTurn()
		c.lastActivity = time.Now()
	case claude.TasksChanged:
		c.tasksChanged(e.Tasks)
	case claude.TurnEnd:
		c.turnEnded(e.Result)
	default:
		inMessage := w.open()
		c.noteStep(e)
		if inMessage {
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
	}
	if w.open() {
		c.recordStep(w.Message.ID, entry)
		return
	}
	w.Talking = true
	c.lastActivity = entry.At
	entry.FollowUp = true
	c.recordStep(w.Owner, entry)
}

// turnEnded charges a turn's cost, and files its result as the message's reply or as
// a follow-up. It needs m.mu.
func (c *conversation) turnEnded(r *claude.Result) {
	w, msg := &c.process.Work, &c.process.Work.Message
	c.charge(r)
	c.m.noteLimit(c.id.Team, r)
	w.InTurn, w.EndTurn = false, false
	agents := w.hasAgents("")
	maps.DeleteFunc(w.Tools, func(_ string, nested bool) bool { return !nested || !agents })
	if w.Talking {
		w.Talking = false
		c.m.schedule()
	}

	owner, known := w.ownerOfRun(r.CausedBy)
	switch {
	case r.MessageID != "":
		if w.answering() && r.MessageID == msg.ID {
			msg.Result, msg.Settled = r, false
		}
	case w.open() && msg.Result != nil && (!known || owner == msg.ID):
		if r.Text != "" {
			msg.Result = r
		}
		msg.Settled = !w.ReportsState
	case r.Text != "":
		c.lastActivity = time.Now()
		c.unsaved.addFollowUp(owner, followUpOf(c.id.Team, r))
	}
}

// charge needs m.mu.
func (c *conversation) charge(r *claude.Result) {
	spent := Usage{CostUSD: r.CostUSD, InputTokens: r.InputTokens, OutputTokens: r.OutputTokens}
	c.m.usage[c.id.Team] = c.m.usage[c.id.Team].plus(spent)
	c.unsaved.spent = c.unsaved.spent.plus(spent)
}

func (u Usage) plus(v Usage) Usage {
	return Usage{u.Messages + v.Messages, u.CostUSD + v.CostUSD, u.InputTokens + v.InputTokens, u.OutputTokens + v.OutputTokens}
}
