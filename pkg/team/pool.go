package team

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
)

var errEvicted = problem.New(problem.Unavailable, "its Claude was put to sleep to make room for another; raise settings.maxProcesses")

// deadlock is the error of a wait for the pool that could never end. It fails even a
// persistent message, whose sender would otherwise wait for ever.
type deadlock struct{ error }

func (d deadlock) Unwrap() error { return d.error }

// seat is what the pool knows of a conversation.
type seat struct {
	answer        chan error    // to its request for a slot
	evicting      *conversation // to make room for it
	mayEvictTasks bool          // it has waited so long that a process with background tasks may be evicted
	noRoom        *Room         // what keeps it out; never changed in place
	awaitedBy     []ID          // the conversations whose Claudes are blocked on it
}

// share is a part of the pool with a limit of its own.
type share struct {
	name    string
	limit   int
	holders []*conversation
}

func (s *share) room() *Room {
	r := &Room{Name: s.name, Limit: s.limit}
	for _, h := range s.holders {
		r.Holders = append(r.Holders, h.id)
	}
	return r
}

// takeSlot waits for room in the pool. After SpawnTimeout it may also evict a
// process that has only background tasks. If that fails too, a call of Wake gives
// up, while a message waits until it expires.
func (c *conversation) takeSlot(ctx context.Context) error {
	m := c.m
	answer := make(chan error, 1)
	m.mu.Lock()
	c.seat.answer = answer
	c.seat.mayEvictTasks = false
	m.waiters = append(m.waiters, c)
	m.schedule()
	limits := m.policy.Limits()
	m.mu.Unlock()

	for {
		waiting, cancel := waits.WithLimit(context.Background(), limits.SpawnTimeout, nil)
		select {
		case err := <-answer:
			cancel()
			return err
		case <-ctx.Done():
			cancel()
			c.leavePool()
			return context.Cause(ctx)
		case <-waiting.Done():
			cancel()
		}
		full := problem.New(problem.Unavailable, "no room to wake %s: every process that could make way is busy", c.id.Team).
			WithHint("try again later, or raise settings.maxProcesses (now %d)", limits.MaxProcesses)
		c.dropExpired()
		m.mu.Lock()
		firstTime := !c.seat.mayEvictTasks
		c.seat.mayEvictTasks = true
		m.schedule() // also because a background turn may have fallen silent
		if makingRoom := c.seat.evicting != nil || len(answer) > 0; !firstTime || !makingRoom {
			c.answerWakers(full)
			if !c.hasReleased() {
				// If a message is still being stored, it will start a new runner, which
				// waits for a slot again.
				c.stop(ending{status: Interrupted, err: full})
			}
		}
		m.mu.Unlock()
	}
}

// leavePool gives up the conversation's slot, or its wait for one.
func (c *conversation) leavePool() {
	m := c.m
	m.mu.Lock()
	defer m.mu.Unlock()
	m.holders, m.waiters = without(m.holders, c), without(m.waiters, c)
	c.seat.noRoom = nil
	m.schedule()
}

// schedule hands out slots, evicts idle processes to make more, and refuses a
// wait that could never end. It needs m.mu, and runs after every change that
// could let a waiter through.
func (m *Manager) schedule() {
	m.shrink()
	for _, c := range slices.Clone(m.waiters) {
		full := m.fullShare(c)
		wasKeptOut := c.seat.noRoom != nil
		c.seat.noRoom = nil
		switch {
		case c.state == Stopping: // it is about to stop waiting
		case full == nil:
			m.holders = append(m.holders, c)
			m.answer(c, nil)
		case m.makeRoom(c, full):
		case m.deadlocked(c, full):
			m.answer(c, deadlock{problem.New(problem.Unavailable,
				"no room to wake %s: %s is full (%d), and each of its processes is waiting on another", c.id.Team, full.name, full.limit).
				WithHint("raise settings.maxProcesses, or shorten the chain of calls")})
		default:
			c.seat.noRoom = full.room()
			if !wasKeptOut {
				m.notify(Event{Conversation: c.id, State: c.state})
			}
		}
	}
}

// shrink evicts idle processes while there are more than MaxProcesses, which happens
// when that limit is lowered.
func (m *Manager) shrink() {
	excess := len(m.holders) - m.policy.Limits().MaxProcesses
	for _, h := range m.holders {
		if h.state == Stopping {
			excess--
		}
	}
	for excess > 0 && evict(m.holders, false) != nil {
		excess--
	}
}

func (m *Manager) answer(c *conversation, err error) {
	m.waiters, c.seat.evicting = without(m.waiters, c), nil
	c.seat.answer <- err
}

// fullShare returns the narrowest limit that keeps c out, or nil.
func (m *Manager) fullShare(c *conversation) *share {
	size := m.policy.Limits().MaxProcesses
	var shares []share
	for _, member := range c.caller {
		if s, _ := m.policy.Team(member); s.Remote {
			shares = append(shares, m.share(fmt.Sprintf("%s's half of the pool", member), max(1, size/2),
				func(h *conversation) bool { return slices.Contains(h.caller, member) }))
		}
	}
	for _, s := range append(shares, share{"the pool", size, m.holders}) {
		if len(s.holders) >= s.limit {
			return &s
		}
	}
	return nil
}

func (m *Manager) share(name string, limit int, counts func(*conversation) bool) share {
	s := share{name: name, limit: limit}
	for _, h := range m.holders {
		if counts(h) {
			s.holders = append(s.holders, h)
		}
	}
	return s
}

// makeRoom evicts one of the share's processes, unless one is already leaving for c.
func (m *Manager) makeRoom(c *conversation, s *share) bool {
	if v := c.seat.evicting; v != nil && v.state == Stopping && slices.Contains(s.holders, v) {
		return true
	}
	if c.seat.evicting = evict(s.holders, false); c.seat.evicting == nil && c.seat.mayEvictTasks {
		c.seat.evicting = evict(s.holders, true)
	}
	return c.seat.evicting != nil
}

// evict ends the least recently used idle process, if there is one. Only with
// evenTasks may that be one that has background tasks.
func evict(holders []*conversation, evenTasks bool) (victim *conversation) {
	for _, h := range holders {
		if h.evictable() && (evenTasks || !h.working()) && (victim == nil || h.lastActivity.Before(victim.lastActivity)) {
			victim = h
		}
	}
	if victim != nil {
		victim.stop(ending{status: Interrupted, err: errEvicted})
	}
	return victim
}

// evictable reports whether the process is idle and has no message due. One in a
// background turn is spared, unless it has been silent for ResponseTimeout.
func (c *conversation) evictable() bool {
	return c.state == Idle && c.current == nil && c.arriving == 0 && c.nextQueued() < 0 &&
		(!c.process.Work.Talking || c.fellSilent())
}

func (c *conversation) fellSilent() bool {
	deadline := c.lastActivity.Add(c.m.policy.Limits().ResponseTimeout)
	return time.Now().After(deadline) && c.process.conn != nil && c.process.conn.hasReadUpTo(deadline)
}

// deadlocked reports whether a Claude is blocked on c while every holder of the
// share is, through some chain of calls, blocked on a conversation that has no slot.
func (m *Manager) deadlocked(c *conversation, s *share) bool {
	if len(c.blocked()) == 0 {
		return false
	}
	stuck := map[*conversation]bool{}
	for _, w := range m.waiters {
		w.markBlocked(stuck)
	}
	return !slices.ContainsFunc(s.holders, func(h *conversation) bool { return !stuck[h] })
}

// markBlocked marks every conversation that is blocked on c, directly or through others.
func (c *conversation) markBlocked(stuck map[*conversation]bool) {
	for _, caller := range c.blocked() {
		if !stuck[caller] {
			stuck[caller] = true
			caller.markBlocked(stuck)
		}
	}
}

// blocked returns the conversations whose messages are waiting on c.
func (c *conversation) blocked() (callers []*conversation) {
	for _, id := range c.seat.awaitedBy {
		if caller := c.m.conversations[id]; caller != nil && (caller.state == Busy || caller.heldUp()) {
			callers = append(callers, caller)
		}
	}
	return callers
}

// addWaiter notes that another conversation is blocked on c, until removeWaiter. Both
// need m.mu.
func (c *conversation) addWaiter(id ID) {
	c.seat.awaitedBy = append(c.seat.awaitedBy, id)
	c.m.schedule()
}

func (c *conversation) removeWaiter(id ID) {
	i := slices.Index(c.seat.awaitedBy, id)
	c.seat.awaitedBy = slices.Delete(c.seat.awaitedBy, i, i+1)
}

func without(list []*conversation, c *conversation) []*conversation {
	return slices.DeleteFunc(list, func(other *conversation) bool { return other == c })
}
