package team

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Status is how far a message has come.
type Status string

// A message is Queued, then Running, and ends as one of the others. An
// Interrupted one may have had effects, and is never run again.
const (
	Queued      Status = "queued"
	Running     Status = "running"
	Done        Status = "done"
	Failed      Status = "failed"
	Cancelled   Status = "cancelled"
	Interrupted Status = "interrupted"
	Expired     Status = "expired"
)

// Ended reports whether the status is final.
func (s Status) Ended() bool { return s != Queued && s != Running }

const (
	defaultTTL      = 30 * 24 * time.Hour
	maxOpenMessages = 100_000
)

var (
	errExpired = problem.New(problem.Conflict, "the message expired before it could be delivered")
	errEnded   = errors.New("the message has ended")
)

// Draft is a message to send.
type Draft struct {
	ID      string // a UUID, for a sender that has to know it beforehand; "" makes one
	Text    string
	Tool    string        // handed to Policy.Allow at delivery
	Compact bool          // compact the conversation's history instead of saying Text
	Persist bool          // stay queued through failed wakes
	TTL     time.Duration // how long it may stay queued; 0 is 30 days
	// Sender, if set, is the binding of the process that wants the reply.
	// Cancelling the message that it is now working on cancels this one too.
	Sender string
	// SenderCall, if set, is Claude's ID for the tool call that sends the message.
	// Should the connection be lost during that call, Claude is told the message's ID.
	SenderCall string
}

// Message is a stored message and what came of it.
type Message struct {
	ID           string
	Conversation ID
	Text         string
	Status       Status
	Held         bool // it is Queued, and waits for Release
	Reply        string
	Notice       string // such as that the conversation had to start afresh
	Err          error  // set when it ended as anything but Done
	CreatedAt    time.Time
	CompletedAt  time.Time
	Transcript   []Entry    // filled by Report only
	FollowUps    []FollowUp // oldest first
}

// message is an unfinished Message. Its text stays on disk until delivery.
type message struct {
	seq          int64
	id           string
	conversation *conversation
	tool         string
	compact      bool
	persist      bool
	expiresAt    time.Time
	redelivered  bool // see getsAnotherProcess; belongs to the runner
	inherited    bool // an earlier run stored it
	held         bool // see Disown; guarded by m.mu

	cancelled context.Context
	cancel    context.CancelCauseFunc
	unfollow  func() bool // nil unless it follows its sender's message

	done    chan struct{}
	outcome outcome // set before done closes
}

type outcome struct {
	status        Status
	reply, notice string
	err           error
	at            time.Time
}

func newMessage(c *conversation, id string, d Draft, expiresAt time.Time) *message {
	msg := &message{
		id: id, conversation: c, tool: d.Tool, compact: d.Compact, persist: d.Persist,
		expiresAt: expiresAt, done: make(chan struct{}),
	}
	msg.cancelled, msg.cancel = context.WithCancelCause(context.Background())
	return msg
}

func (msg *message) is(other *message) bool { return other == msg }

// expired goes by the wall clock, which keeps running while a laptop sleeps.
func (msg *message) expired() bool { return time.Now().Round(0).After(msg.expiresAt) }

// Send stores a message, queues it, wakes the conversation if need be, and
// returns the message's ID.
func (m *Manager) Send(ctx context.Context, id ID, d Draft) (string, error) {
	if err := m.policy.Allow(ctx, id, ""); err != nil {
		return "", err
	}
	c, err := m.reserve(id)
	if err != nil {
		return "", err
	}
	// Time-ordered ids land on the same index page, so a group of inserts writes fewer
	// pages.
	msg := newMessage(c, cmp.Or(d.ID, uuid.Must(uuid.NewV7()).String()), d, time.Now().Add(cmp.Or(d.TTL, defaultTTL)))
	parent := m.messageOf(d.Sender)
	err = m.write(func(tx *sqlx.Tx) error { return msg.insert(tx, d, parent) })

	m.mu.Lock()
	defer m.mu.Unlock()
	c.arriving--
	if err != nil {
		return "", err
	}
	m.enqueue(msg)
	msg.cancelWith(parent)
	m.notify(Event{Conversation: id, MessageID: msg.id, Status: Queued})
	c.wakeIfWanted()
	return msg.id, nil
}

// messageOf returns the message that the process with that binding is working on, or nil.
func (m *Manager) messageOf(binding string) *message {
	if binding == "" {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, h := range m.holders {
		if conn := h.process.conn; conn != nil && conn.binding == binding {
			return h.current
		}
	}
	return nil
}

// cancelWith makes msg be cancelled when parent is, which passes a cancellation down
// a chain. iris cannot rely on the sending Claude for that. When interrupted, it
// only drops its connection, which looks the same as a network failure. It needs
// m.mu.
func (msg *message) cancelWith(parent *message) {
	if parent == nil {
		return
	}
	msg.unfollow = context.AfterFunc(parent.cancelled, func() {
		if why := context.Cause(parent.cancelled); !errors.Is(why, errEnded) {
			msg.conversation.m.CancelMessage(msg.id, why)
		}
	})
}

// reserve claims room in a conversation's queue.
func (m *Manager) reserve(id ID) (*conversation, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.running {
		return nil, errClosed
	}
	c, err := m.conversation(id)
	if err != nil {
		return nil, err
	}
	if waiting := len(c.queue) + c.arriving; waiting >= m.policy.Limits().MaxQueue || len(m.open) >= maxOpenMessages {
		return nil, problem.New(problem.Conflict, "the queue for %s is full (%d messages); send this one again later", id.Name(), waiting).
			WithHint("cancel some with \"iris team cancel --all %s\", or raise settings.maxQueue", id.Name())
	}
	c.arriving++
	return c, nil
}

// enqueue keeps the queue in the order of storage. It needs m.mu.
func (m *Manager) enqueue(msg *message) {
	c := msg.conversation
	at, _ := slices.BinarySearchFunc(c.queue, msg, func(a, b *message) int { return cmp.Compare(a.seq, b.seq) })
	c.queue = slices.Insert(c.queue, at, msg)
	m.open[msg.id] = msg
}

// Await returns a message once it has ended, or as it stands when ctx ends. A
// message whose conversation does not match is reported as unknown. waiter is the
// conversation whose Claude is waiting, or the zero ID.
func (m *Manager) Await(ctx context.Context, messageID string, waiter ID, match func(ID) bool) (Message, error) {
	m.mu.Lock()
	msg := cmp.Or(m.open[messageID], m.unstored[messageID])
	m.mu.Unlock()
	if msg != nil && match(msg.conversation.id) && ctx.Err() == nil {
		m.awaitEnd(ctx, msg, waiter)
	}

	stored, found, err := m.loadMessage(context.WithoutCancel(ctx), messageID)
	if err != nil {
		return Message{}, err
	}
	if !found && msg != nil { // it was deleted, with its conversation, as it ended
		stored, found = Message{ID: msg.id, Conversation: msg.conversation.id}, true
	}
	if !found || !match(stored.Conversation) {
		return Message{}, problem.New(problem.NotFound, "no message of yours has that id")
	}
	if stored.Status.Ended() {
		if stored.FollowUps, err = m.followUpsOf(context.WithoutCancel(ctx), messageID); err != nil {
			return Message{}, storageError(err)
		}
	}
	if msg == nil && !stored.Status.Ended() {
		stored.apply(outcome{status: Interrupted, err: errUnrecorded})
	}
	if msg != nil {
		select {
		case <-msg.done: // known here even if it could not be stored
			stored.apply(msg.outcome)
		default:
		}
	}
	return stored, nil
}

var errUnrecorded = problem.New(problem.Unavailable, "the message ended, but its outcome could not be stored")

func (m *Manager) awaitEnd(ctx context.Context, msg *message, waiter ID) {
	m.mu.Lock()
	msg.conversation.addWaiter(waiter)
	m.mu.Unlock()
	select {
	case <-msg.done:
	case <-ctx.Done():
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	msg.conversation.removeWaiter(waiter)
}

func (msg *Message) apply(o outcome) {
	msg.Status, msg.Reply, msg.Notice, msg.Err, msg.CompletedAt = o.status, o.reply, o.notice, o.err, o.at
}

// finishAll ends messages that are in no queue any more, in one commit.
func (m *Manager) finishAll(list []*message, status Status, err error) {
	m.finish(outcome{status: status, err: err}, list...)
}

func (m *Manager) finish(o outcome, list ...*message) { m.finishWith(m.writeOrLog, o, list...) }

// finishWith stores the outcome through commit, which may add to the transaction.
func (m *Manager) finishWith(commit func(func(*sqlx.Tx) error) bool, o outcome, list ...*message) {
	if len(list) == 0 {
		return
	}
	o.at = time.Now()
	stored := commit(func(tx *sqlx.Tx) error {
		for _, msg := range list {
			if err := msg.conclude(tx, o); err != nil {
				return err
			}
		}
		return nil
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, msg := range list {
		c := msg.conversation
		if c.current == msg {
			c.current = nil
			c.lastActivity = o.at
			// The next step would show this too, but only after the sender has its reply.
			if c.state == Busy && c.nextQueued() < 0 && c.process.usable() {
				c.setState(Idle, nil)
			}
		}
		msg.outcome = o
		msg.cancel(errEnded)
		if msg.unfollow != nil {
			msg.unfollow()
		}
		delete(m.open, msg.id)
		if !stored {
			m.keepUnstored(msg)
		}
		close(msg.done)
		m.notify(Event{Conversation: c.id, MessageID: msg.id, Status: o.status})
	}
}
