package team

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

// rewakes paces the attempts to wake a conversation whose host was lost.
var rewakes = backoff.Schedule{First: 500 * time.Millisecond, Max: 30 * time.Second}

// conversation is one caller's conversation with one team: its Claude session, its
// queue, and the state of its process.
type conversation struct {
	m        *Manager
	id       ID
	caller   access.Chain
	notified chan struct{}

	untrimmed int // bytes stored since the last trim

	// The rest is guarded by m.mu.
	sessionID    string
	spoken       bool   // Claude has been sent a message in this session, so it can be resumed
	guestOnly    bool   // the session has only ever been run for a guest
	noPlugin     bool   // its host has refused the plugin for guests
	forkOf       string // the session to branch from, until this one is spoken to
	messageCount int
	lastActivity time.Time
	notice       string

	state      State
	err        error
	process    *process // nil unless one has been greeted, and not yet given up
	pid        int
	binding    string
	background bool // Claude is at work between messages
	runner     *runner
	recovering bool // it was awake until its link or the daemon died
	noRunner   int  // counts Reset, SetAside and HandOver calls that forbid a new runner

	work            work
	unsaved         unsaved
	handle          string      // of its process, if that is Detachable
	unattended      *unattended // set while nothing is attached to that process
	stopAttaching   context.CancelFunc
	unattendedSince time.Time

	queue         []*message
	storing       int // messages on their way to disk and then to queue
	current       *message
	wakers        []chan error
	awaitedBy     []ID       // the conversations whose Claudes are blocked on it
	slotAnswer    chan error // gets the answer to its request for a slot in the pool
	evicting      *conversation
	mayEvictTasks bool // it has waited so long that a process with background tasks may be evicted for it
}

// runner is the goroutine that keeps a conversation awake. There is at most one.
type runner struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
	// stopCtx bounds how long stopping the process may wait for its host. giveUp ends
	// it.
	stopCtx context.Context
	giveUp  context.CancelFunc
}

// stopReason is why a runner's context was cancelled.
type stopReason struct {
	status Status // for the running message
	err    error
	detach bool // leave a Detachable process to its work
}

// stopReasonOf returns why the runner with that context was told to stop, or nil.
func stopReasonOf(ctx context.Context) *stopReason {
	e, _ := errors.AsType[*stopReason](context.Cause(ctx))
	return e
}

func (e *stopReason) Error() string { return e.err.Error() }
func (e *stopReason) Unwrap() error { return e.err }

func newConversation(m *Manager, id ID, sessionID string) *conversation {
	return &conversation{
		m: m, id: id, caller: access.ParseChain(id.Caller), notified: make(chan struct{}, 1),
		sessionID: sessionID, state: Asleep,
	}
}

// The methods from here to takeQueued need m.mu.

func (c *conversation) snapshot() Conversation {
	s := Conversation{
		ID: c.id, State: c.state, SessionID: c.sessionID, Resumable: c.spoken, PID: c.pid,
		MessageCount: c.messageCount, Queued: len(c.queue), LastActivity: c.lastActivity,
		Notice: c.notice, Err: c.err, LimitResets: c.m.limitResets[c.id.Team],
	}
	if c.work.unfinished() {
		s.UnattendedSince = c.unattendedSince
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
	c.state, c.err = s, err
	if changed {
		c.m.notify(Event{Conversation: c.id, State: s})
	}
}

func (c *conversation) hasWork() bool { return c.current != nil || len(c.queue)+c.storing > 0 }

// wanted reports whether a process is needed, for a deliverable message or a call of
// Wake.
func (c *conversation) wanted() bool { return c.nextQueued() >= 0 || len(c.wakers) > 0 }

// hasReleased reports a queued message that is not held.
func (c *conversation) hasReleased() bool {
	return slices.ContainsFunc(c.queue, func(msg *message) bool { return !msg.held })
}

// notifyRunner tells the runner that the conversation has changed. It never blocks.
func (c *conversation) notifyRunner() {
	select {
	case c.notified <- struct{}{}:
	default:
	}
}

// ensureRunner starts the conversation's runner, or signals the one that is running,
// so that the queue and the callers of Wake are served.
func (c *conversation) ensureRunner() {
	if c.runner != nil {
		c.notifyRunner()
		return
	}
	if !c.m.running || c.noRunner > 0 {
		return
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	r := &runner{cancel: cancel, done: make(chan struct{})}
	r.stopCtx, r.giveUp = context.WithCancel(context.Background())
	c.runner = r
	c.setState(Waking, nil)
	c.m.runners.Go(func() {
		failure := c.run(ctx, r)
		c.settleUnattended(ctx, r, failure)
		c.finishRunner(r, failure)
	})
}

// end asks the runner, if there is one, to stop its process and return.
func (c *conversation) end(e *stopReason) {
	c.answerWakers(e.err)
	if c.runner != nil {
		c.runner.cancel(e)
		c.recovering = false
		c.setState(Stopping, nil)
	}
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

// dropExpired ends the queued messages whose time has run out.
func (c *conversation) dropExpired() {
	c.m.mu.Lock()
	expired := c.takeQueued((*message).expired)
	c.m.mu.Unlock()
	c.m.finishAll(expired, Expired, errExpired)
}

// run is the runner's main loop. It wakes the conversation and serves it, and does
// so again after a lost link or when the process must be replaced. It returns the
// failure that ended it, if any.
func (c *conversation) run(ctx context.Context, r *runner) error {
	failures := 0
	for ctx.Err() == nil {
		p, err := c.wake(ctx, r)
		if err == nil {
			began := time.Now()
			err = c.serve(ctx, p)
			p.release(ctx, err)
			c.leavePool()
			switch {
			case wantsRestart(err):
				continue
			case p.foundEnded && !temporary(err):
				if c.worthReplacing(err) {
					continue
				}
				return nil
			case !temporary(err):
				return err
			case time.Since(began) > rewakes.Max || (p.detachable != nil && !p.foundEnded):
				failures = 0
			}
		} else if wantsRestart(err) {
			continue
		} else if ctx.Err() == nil && !c.worthRetrying(err) {
			return err
		}
		failures++
		c.pause(ctx, err, rewakes.Pause(failures))
	}
	return nil
}

// worthReplacing decides whether a process that ended while iris was away is
// followed by another at once.
func (c *conversation) worthReplacing(why error) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	settings, _ := c.m.policy.Team(c.id.Team)
	c.recovering = c.wanted() || (!errors.Is(why, ErrLeftAlone) && !settings.idleFor(c.lastActivity))
	return c.recovering
}

// worthRetrying handles a failed wake. It fails the queued messages that should not
// wait for another attempt, and reports whether there is still a reason to make one.
func (c *conversation) worthRetrying(err error) bool {
	c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Err(err).Msg("wake failed")
	c.m.mu.Lock()
	settings, exists := c.m.policy.Team(c.id.Team)
	keepWaiting := exists && c.recovering && temporary(err)
	_, deadlocked := errors.AsType[deadlock](err)
	refused := !exists || deadlocked || problem.KindOf(err) == problem.Forbidden
	failed := c.takeQueued(func(msg *message) bool {
		return !msg.held && (refused || (!keepWaiting && !msg.persist && c.current == nil))
	})
	expired := c.takeQueued((*message).expired)
	again := c.hasReleased() || (keepWaiting && !settings.idleFor(c.lastActivity))
	if c.unattended != nil && c.work.unfinished() {
		again = c.worthAttaching(settings)
	}
	c.answerWakers(err)
	c.m.mu.Unlock()

	c.m.finishAll(failed, Failed, err)
	c.m.finishAll(expired, Expired, errExpired)
	return again
}

// pause waits out the backoff, unless someone asks for the conversation first.
func (c *conversation) pause(ctx context.Context, why error, delay time.Duration) {
	c.m.mu.Lock()
	c.setState(Offline, why)
	if c.unattended != nil && c.work.unfinished() {
		if delay = min(delay, maxAttachBackoff); !temporary(why) {
			delay = refusedBackoff
		}
	}
	c.m.mu.Unlock()
	timer := time.NewTimer(delay/2 + rand.N(delay/2))
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			return
		case <-c.notified:
		}
		c.m.mu.Lock()
		wanted := c.wanted() || (c.unattended != nil && c.unattended.abandoned != nil)
		c.m.mu.Unlock()
		if wanted {
			return
		}
	}
}

// finishRunner records that a runner has ended. It starts another if work arrived
// meanwhile.
func (c *conversation) finishRunner(r *runner, failure error) {
	r.cancel(nil)
	r.giveUp()
	c.m.mu.Lock()
	state := Asleep
	if c.recovering && failure != nil {
		state = Offline
	}
	c.recovering = false
	c.m.mu.Unlock()
	c.m.writeOrLog(c.save)

	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.runner = nil
	c.setState(state, failure)
	close(r.done)
	if c.wanted() {
		c.ensureRunner()
	}
}

func (s Settings) idleFor(since time.Time) bool {
	return s.IdleTimeout > 0 && time.Since(since) >= s.IdleTimeout
}

func temporary(err error) bool {
	var t interface{ Temporary() bool }
	return errors.As(err, &t) && t.Temporary()
}
