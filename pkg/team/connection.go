package team

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// flushDelay is how long to wait before committing what Claude says between messages,
// so that a burst makes one commit.
const flushDelay = 50 * time.Millisecond

// connection joins a conversation to its process. A process with a spool may have
// several, one after another.
type connection struct {
	Process
	c       *conversation
	runner  *runner
	binding string
	spooled bool
	began   time.Time
	claude  *claude.Client

	// alive ends, with the reason, when Claude exits or stops answering.
	alive    context.Context
	fail     context.CancelCauseFunc
	watching sync.WaitGroup
	// workChanged is signalled when the process's work changes.
	workChanged chan struct{}
	// pingWanted asks watch for a ping now, and ponged is signalled when that is answered.
	pingWanted, ponged chan struct{}

	rulesMu sync.Mutex // orders changes to Claude's permission rules

	// Only the runner uses these.
	askedToStop map[string]time.Duration // by task or turn, on the process's clock
	flushDue    <-chan time.Time

	// Set while attaching, before any request is answered.
	foundEnded  bool            // it could not be taken back into service
	cutOff      map[string]bool // tool calls that were open while iris was away
	doorChanged bool
	doorless    bool

	// Guarded by m.mu.
	approvals   int       // permission requests without an answer yet
	silenceFrom time.Time // silence before this time does not count as a hang
	clock       clock
}

func (c *conversation) newBinding(folder string) Binding {
	return Binding{ID: uuid.NewString(), Conversation: c.id, Folder: folder}
}

func (r *runner) newConnection(p Process, b Binding) *connection {
	conn := &connection{
		Process: p, c: r.c, runner: r, binding: b.ID, spooled: p.Handle() != "", began: time.Now(),
		workChanged: make(chan struct{}, 1), cutOff: map[string]bool{},
		pingWanted: make(chan struct{}, 1), ponged: make(chan struct{}, 1),
	}
	conn.alive, conn.fail = context.WithCancelCause(context.Background())
	return conn
}

// idle looks after a process that has no message, until something changes or wait is over.
func (conn *connection) idle(ctx context.Context, wait time.Duration) {
	conn.syncRules()
	conn.stopDueTasks(ctx)
	conn.lookAfterQueue()
	select {
	case <-ctx.Done():
	case <-conn.ponged:
	case <-conn.runner.notified:
	case <-conn.workChanged:
		if conn.flushDue == nil {
			conn.flushDue = time.After(flushDelay)
		}
	case <-conn.flushDue:
		conn.flushDue = nil
		if !conn.flush() {
			conn.flushDue = time.After(flushEvery)
		}
	case <-time.After(wait):
		conn.flush()
	case <-conn.alive.Done():
		conn.markLost(ctx, context.Cause(conn.alive))
	}
}

// lookAfterQueue sees to the messages that wait for the end of a follow-up. They may expire
// meanwhile, and they do not wait for a Claude that has hung.
func (conn *connection) lookAfterQueue() {
	c := conn.c
	c.m.mu.Lock()
	heldUp := c.heldUp()
	c.m.mu.Unlock()
	if heldUp {
		conn.checkSilence()
		c.dropExpired()
	}
}

func (conn *connection) swapDoor(ctx context.Context) error {
	settings, _ := conn.c.m.policy.Team(conn.c.id.Team)
	ctx, cancel := waits.WithLimit(ctx, settings.InitTimeout, nil)
	defer cancel()
	return handDoor(ctx, conn.Process, conn.claude)
}

// watch ends conn.alive when Claude exits or leaves a ping unanswered.
func (conn *connection) watch() {
	for {
		select {
		case <-conn.alive.Done():
			return
		case <-conn.claude.Done():
			conn.fail(conn.claude.Err())
			return
		case <-time.After(conn.c.m.policy.Limits().HealthInterval):
			conn.ping(conn.alive)
		case <-conn.pingWanted:
			conn.ping(conn.alive)
			signal(conn.ponged)
		}
	}
}

// The answer to a ping comes after any backlog in the spool. So a ping that times
// out is repeated, up to maxPings times, as long as output keeps arriving.
const (
	minProgress = 64 << 10 // in each ResponseTimeout
	maxPings    = 30
)

// ping returns true once Claude has answered, which comes after all that it wrote
// before. Otherwise conn.alive or ctx has ended.
func (conn *connection) ping(ctx context.Context) bool {
	c, m := conn.c, conn.c.m
	limit := m.policy.Limits().ResponseTimeout
	m.mu.Lock()
	withdrawn := c.process.Work.Withdrawn != ""
	sent := conn.notePing()
	m.mu.Unlock()
	for pings := 1; ; pings++ {
		before := conn.claude.Offset()
		pinging, cancel := waits.WithLimit(ctx, limit, nil)
		err := conn.claude.Ping(pinging)
		timedOut := pinging.Err() != nil
		cancel()
		if err == nil {
			m.mu.Lock()
			conn.notePong(sent)
			m.mu.Unlock()
		}
		switch {
		case err == nil && withdrawn:
			m.mu.Lock()
			c.process.Work.Withdrawn = ""
			c.unsaved.changed = true
			m.mu.Unlock()
			signal(conn.workChanged)
		case err == nil || ctx.Err() != nil:
		case !timedOut:
			conn.fail(err)
		case !conn.spooled || conn.claude.Offset() < before+minProgress || pings == maxPings:
			conn.fail(hung(limit))
		default:
			continue
		}
		return conn.alive.Err() == nil && ctx.Err() == nil
	}
}

func hung(after time.Duration) error {
	return problem.New(problem.Failed, "claude was silent for %s, so iris ended it", after).
		WithHint("send the message again, or raise settings.responseTimeout")
}

// markLost tells the runner why the process can no longer be used.
func (conn *connection) markLost(ctx context.Context, seen error) {
	r := conn.runner
	err := conn.Explain(ctx, seen)
	conn.c.log().Warn().Err(err).Msg("process lost")
	if time.Since(conn.began) > rewakes.Max || (conn.spooled && !conn.foundEnded) {
		r.setback.count = 0
	}
	switch {
	case temporary(err):
		r.noteSetback(linkLost, err)
	case conn.foundEnded:
		r.noteSetback(endedWhileAway, err)
	default:
		r.noteSetback(died, err)
	}
}

// disconnect stops listening to Claude, and withdraws what it was waiting on.
func (conn *connection) disconnect() {
	conn.fail(nil)
	conn.claude.Freeze()
}

func (conn *connection) detach() {
	conn.disconnect()
	conn.Detach()
	conn.watching.Wait()
}

func (conn *connection) stop() (confirmed bool) {
	ctx, cancel := context.WithTimeout(conn.runner.patience, stopTimeout)
	defer cancel()
	conn.disconnect()
	confirmed = conn.Stop(ctx)
	conn.watching.Wait()
	return confirmed
}
