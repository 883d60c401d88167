package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// load reads what the last run left.
func (m *Manager) load(ctx context.Context) error {
	var (
		conversations []conversationRow
		unfinished    []messageRow
		usage         []struct {
			Team        string `db:"team"`
			LimitResets int64  `db:"limit_resets_at"`
			Usage
		}
	)
	err := errors.Join(
		m.db.SelectContext(ctx, &conversations, `SELECT * FROM conversations`),
		m.db.SelectContext(ctx, &usage, `SELECT * FROM team_usage`),
		m.db.SelectContext(ctx, &unfinished,
			`SELECT seq, id, caller, team, tool, compact, persist, status, expires_at, held, parent FROM messages WHERE completed_at = 0 ORDER BY seq`),
	)
	if err != nil {
		return storageError(err)
	}
	for _, u := range usage {
		m.usage[u.Team] = u.Usage
		if at := fromMillis(u.LimitResets); at.After(time.Now()) {
			m.limitResets[u.Team] = at
		}
	}
	for _, r := range conversations {
		c := newConversation(m, ID{Caller: r.Caller, Team: r.Team})
		c.wish = r.Wish
		c.session = session{id: r.SessionID, spoken: r.Spoken, guestOnly: r.GuestOnly, forkOf: r.ForkOf, remains: r.Remains}
		c.messageCount = r.MessageCount
		c.lastActivity = fromMillis(r.LastActivity)
		if now := time.Now(); c.lastActivity.After(now) { // the clock went back, and it would never fall idle
			c.lastActivity = now
		}
		m.conversations[c.id] = c
	}
	left, err := storedProcesses(m.db)
	if err != nil {
		return storageError(err)
	}
	for id, p := range left {
		if c := m.conversations[id]; c != nil {
			p.UnattendedSince = cmp.Or(p.UnattendedSince, p.Progress.LastLine)
			c.process = p
			c.storedHandle = p.handle
		}
	}
	var interrupted, disowned []*message
	for _, r := range unfinished {
		id := ID{Caller: r.Caller, Team: r.Team}
		if m.conversations[id] == nil {
			m.conversations[id] = newConversation(m, id)
		}
		c := m.conversations[id]
		msg := newMessage(c, r.ID, Draft{Tool: r.Tool, Compact: r.Compact, Persist: r.Persist}, fromMillis(r.ExpiresAt))
		msg.seq, msg.held = r.Seq, r.Held
		msg.inherited = true
		switch {
		case r.Status != Running:
			m.enqueue(msg)
		case c.process.Work.Message.ID == msg.id:
			c.current = msg
			m.open[msg.id] = msg
			c.takeUpCancel()
		case r.Held:
			disowned = append(disowned, msg)
			continue
		default:
			interrupted = append(interrupted, msg)
			continue
		}
		msg.cancelWith(m.open[r.Parent])
	}
	for _, c := range m.conversations {
		if c.current == nil { // its message was given an outcome by other means
			c.process.Work.Message = messageWork{}
		}
		c.takeUpWish()
	}
	m.finishAll(interrupted, Interrupted,
		problem.New(problem.Failed, "iris stopped while the message was running; it may have had effects, and was not sent again"))
	m.finishAll(disowned, Interrupted,
		problem.New(problem.Failed, "the message was running when this copy or backup of iris's home was made; it may have finished since, and was not sent again"))
	return nil
}

// takeUpCancel goes on with a cancel of the running message that the last run stored.
func (c *conversation) takeUpCancel() {
	if why := c.process.Cancelled; why != "" {
		c.current.cancel(problem.New(problem.Conflict, "%s", why))
	}
	c.process.Cancelled = ""
}

// takeUpWish turns the wish that the last run stored into this run's.
func (c *conversation) takeUpWish() {
	switch left := c.process.presence == unattended; {
	case left && c.wish == wishStop:
		c.process.markToEnd(ending{status: Cancelled, err: problem.New(problem.Conflict, "it was told to stop just before iris ended")})
	case left || c.hasReleased():
		c.wish = wishRun
	case c.wish == wishLeave:
		c.wish = wishStop
	}
}
