package team

import (
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/pkg/access"
)

// conversation is one caller's conversation with one team.
type conversation struct {
	m       *Manager
	id      ID
	caller  access.Chain
	commits commits

	// The rest is guarded by m.mu.
	wish    wish
	process process
	runner  *runner // nil while it is at rest
	barred  int     // counts the calls, such as Reset, that forbid a wake
	state   State   // as shown
	err     error   // as shown

	session      session
	messageCount int
	lastActivity time.Time
	notice       string
	unsaved      unsaved
	cancelledAt  time.Time // of the latest cancel
	storedHandle string    // of the process whose checkpoint is in the database, or ""
	noPlugin     bool      // its host has refused the plugin for guests

	queue    []*message
	arriving int      // messages on their way to disk and then to queue
	current  *message // only the runner changes it
	wakers   []chan error
	seat     seat
}

// session is the history that Claude keeps of a conversation.
type session struct {
	id        string
	spoken    bool   // Claude has been sent a message in it, so it can be resumed
	guestOnly bool   // it has only ever been run for a guest
	forkOf    string // the session to branch from, until this one is spoken to
	remains   remains
}

func newConversation(m *Manager, id ID) *conversation {
	return &conversation{
		m: m, id: id, caller: access.ParseChain(id.Caller),
		wish: wishStop, state: Asleep, session: session{id: uuid.NewString()},
	}
}

func (c *conversation) log() *zerolog.Logger {
	return new(c.m.log.With().Str("team", c.id.Team).Str("caller", c.id.Caller).Logger())
}

// The methods from here to takeQueued need m.mu.

func (c *conversation) snapshot() Conversation {
	s := Conversation{
		ID: c.id, State: c.state, SessionID: c.session.id, Resumable: c.session.spoken,
		MessageCount: c.messageCount, Queued: len(c.queue), LastActivity: c.lastActivity,
		Notice: c.notice, Err: c.err, LimitResets: c.m.limitResets[c.id.Team], NoRoom: c.seat.noRoom, Working: c.working(),
	}
	if c.cancelling() {
		s.CancelledAt = c.cancelledAt
	}
	if c.current != nil {
		s.Running = c.current.id
	}
	if c.process.conn != nil {
		s.PID = c.process.PID
	}
	if c.process.Work.unfinished() {
		s.UnattendedSince = c.process.UnattendedSince
	}
	return s
}

// setState is the only place where state changes. A conversation that is Stopping
// stays so until its runner has ended.
func (c *conversation) setState(s State, err error) {
	if c.state == Stopping && c.runner != nil {
		return
	}
	changed := s != c.state || s == Offline
	c.state = s
	c.err = err
	if changed {
		c.m.notify(Event{Conversation: c.id, State: s})
	}
}

// beginAfresh gives the conversation a session with no history.
func (c *conversation) beginAfresh(notice string) {
	c.session = session{id: uuid.NewString(), guestOnly: c.session.guestOnly}
	c.notice = notice
}

func (c *conversation) hasWork() bool { return c.current != nil || len(c.queue)+c.arriving > 0 }

// wanted reports whether a process is needed, for a deliverable message or a call of
// Wake.
func (c *conversation) wanted() bool { return c.nextQueued() >= 0 || len(c.wakers) > 0 }

// heldUp reports a message that waits only for the end of a follow-up.
func (c *conversation) heldUp() bool { return c.process.Work.InTurn && c.nextQueued() >= 0 }

// hasReleased reports a queued message that is not held.
func (c *conversation) hasReleased() bool {
	return slices.ContainsFunc(c.queue, func(msg *message) bool { return !msg.held })
}

func (c *conversation) answerWakers(err error) {
	for _, w := range c.wakers {
		w <- err
	}
	c.wakers = nil
}

// takeQueued removes and returns the queued messages that match; nil matches all.
func (c *conversation) takeQueued(match func(*message) bool) (taken []*message) {
	c.queue = slices.DeleteFunc(c.queue, func(msg *message) bool {
		if match != nil && !match(msg) {
			return false
		}
		taken = append(taken, msg)
		return true
	})
	return taken
}

func (c *conversation) cancelQueue(why error) {
	c.m.mu.Lock()
	queued := c.takeQueued(nil)
	c.m.mu.Unlock()
	c.m.finishAll(queued, Cancelled, why)
}

// dropExpired ends the queued messages whose time has run out.
func (c *conversation) dropExpired() {
	c.m.mu.Lock()
	expired := c.takeQueued((*message).expired)
	c.m.mu.Unlock()
	c.m.finishAll(expired, Expired, errExpired)
}
