package team

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Wake returns once the conversation's Claude is ready, and says whether it
// already was. Simultaneous wakes share one process. No model turn is spent.
// waiter is as for Await.
func (m *Manager) Wake(ctx context.Context, id, waiter ID) (state Conversation, already bool, err error) {
	if err := m.policy.Allow(ctx, id, ""); err != nil {
		return state, false, err
	}
	woken := make(chan error, 1)
	m.mu.Lock()
	c, err := m.conversation(id)
	switch {
	case err != nil:
	case !m.running:
		err = errClosed
	case c.state.Awake():
		c.lastActivity = time.Now()
		state, already = c.snapshot(), true
	default:
		c.wakers = append(c.wakers, woken)
		c.wakeIfWanted()
		c.addWaiter(waiter)
	}
	m.mu.Unlock()
	if err != nil || already {
		return state, already, err
	}

	select {
	case err = <-woken:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c.removeWaiter(waiter)
	c.wakers = slices.DeleteFunc(c.wakers, func(w chan error) bool { return w == woken })
	return c.snapshot(), false, err
}

// Sleep ends the processes of the matching conversations, which keep their
// history, and returns how many were not asleep. If any has unfinished
// messages it refuses, unless force is set: then they are Cancelled.
func (m *Manager) Sleep(match func(ID) bool, force bool) (int, error) {
	m.mu.Lock()
	list := m.matching(match)
	if i := slices.IndexFunc(list, (*conversation).hasWork); i >= 0 && !force {
		m.mu.Unlock()
		return 0, problem.New(problem.Conflict, "%s is still working on a message; wait for it, or use force to cancel it", list[i].id.Name()).
			WithHint("iris team sleep --force %s", list[i].id.Name())
	}
	stop := m.stopAll(list, problem.New(problem.Conflict, "the team was put to sleep"))
	m.mu.Unlock()
	return stop.await(stopTimeout), nil
}

// Kill is a forced Sleep that does not wait for a host that has stopped
// answering. Unfinished messages are Cancelled with why.
func (m *Manager) Kill(match func(ID) bool, why error) int {
	m.mu.Lock()
	stop := m.stopAll(m.matching(match), why)
	m.mu.Unlock()
	return stop.await(killTimeout)
}

// stopping is what stopAll has begun.
type stopping struct {
	m       *Manager
	why     error
	queued  []*message
	runners []*runner
}

// stopAll cancels the conversations' messages, and has their processes ended. It needs
// m.mu, and await must follow without it.
func (m *Manager) stopAll(list []*conversation, why error) stopping {
	s := stopping{m: m, why: why}
	for _, c := range list {
		s.queued = append(s.queued, c.takeQueued(nil)...)
		c.stop(ending{status: Cancelled, err: why})
		c.cancelCurrent(why)
		if c.runner != nil {
			s.runners = append(s.runners, c.runner)
		} else {
			c.setState(Asleep, nil)
		}
	}
	return s
}

// await returns once the conversations are asleep, with how many were not. After
// timeout, they no longer wait for their hosts.
func (s stopping) await(timeout time.Duration) int {
	hurry := time.AfterFunc(timeout, func() {
		for _, r := range s.runners {
			r.endPatience()
		}
	})
	defer hurry.Stop()
	s.m.finishAll(s.queued, Cancelled, s.why)
	awaitRunners(s.runners)
	return len(s.runners)
}

func awaitRunners(runners []*runner) {
	for _, r := range runners {
		<-r.done
	}
}

// Reset ends the matching conversations' processes and messages, and gives each
// a new Claude session with no history. With forget, it deletes them and their
// transcripts instead.
func (m *Manager) Reset(match func(ID) bool, forget bool) error {
	why := problem.New(problem.Conflict, "the conversation was reset")
	return m.whileAsleep(match, why, stopTimeout, func(c *conversation) (erased bool, err error) {
		c.clearHistory()
		if forget {
			return true, m.write(c.erase)
		}
		return false, m.write(c.save)
	})
}

// Retire ends a conversation's process, cancels its unfinished messages with why, and
// forgets it. Its messages stay, until they are purged.
func (m *Manager) Retire(id ID, why error) error {
	return m.whileAsleep(func(other ID) bool { return other == id }, why, stopTimeout, func(c *conversation) (erased bool, err error) {
		c.clearHistory()
		return true, m.write(c.forget)
	})
}

// SetAside ends the matching conversations' processes, and cancels their unfinished
// messages with why. It then renames each conversation, with its messages, by adding
// suffix to its caller. The caller's next message therefore begins a new
// conversation, and nothing is deleted.
func (m *Manager) SetAside(match func(ID) bool, suffix string, why error) error {
	return m.whileAsleep(match, why, killTimeout, func(c *conversation) (erased bool, err error) {
		old := newConversation(m, ID{Caller: c.id.Caller + suffix, Team: c.id.Team})
		m.mu.Lock()
		old.session = session{id: c.session.id, spoken: c.session.spoken}
		old.messageCount = c.messageCount
		old.lastActivity = c.lastActivity
		m.mu.Unlock()
		err = m.write(func(tx *sqlx.Tx) error {
			_, err := tx.Exec(`UPDATE messages SET caller = ? WHERE caller = ? AND team = ?`, old.id.Caller, c.id.Caller, c.id.Team)
			return errors.Join(err, old.save(tx), c.erase(tx))
		})
		if err != nil {
			return false, err
		}
		c.clearHistory()
		m.mu.Lock()
		defer m.mu.Unlock()
		m.conversations[old.id] = old
		return true, nil
	})
}

// whileAsleep is Kill, after which each conversation stays asleep until change has been
// called for it. One that change has erased from the database is forgotten, unless it
// has been given a message meanwhile.
func (m *Manager) whileAsleep(match func(ID) bool, why error, timeout time.Duration, change func(*conversation) (erased bool, err error)) (failed error) {
	m.mu.Lock()
	list := m.matching(match)
	for _, c := range list {
		c.barred++
	}
	stop := m.stopAll(list, why)
	m.mu.Unlock()
	stop.await(timeout)

	for _, c := range list {
		erased, err := change(c)
		if err != nil {
			failed = err
		}
		m.mu.Lock()
		c.barred--
		c.wakeIfWanted()
		if erased && c.barred == 0 && !c.hasWork() && c.runner == nil && !m.behind[c] {
			delete(m.conversations, c.id)
		}
		m.mu.Unlock()
	}
	return failed
}

func (c *conversation) clearHistory() {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.beginAfresh("")
	c.messageCount = 0
}
