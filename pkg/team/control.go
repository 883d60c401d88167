package team

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// How long to wait for a host to confirm that a process has ended. After that, the
// process is left for the next wake to end.
const (
	stopTimeout = 6 * time.Second
	killTimeout = 400 * time.Millisecond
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
		c.addWaiter(waiter)
		c.ensureRunner()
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
		return 0, problem.New(problem.Conflict, "%s is still working on a message; wait for it, or use force to cancel it", list[i].id.Team).
			WithHint("iris team sleep --force %s", list[i].id.Team)
	}
	return m.endAll(list, problem.New(problem.Conflict, "the team was put to sleep"), stopTimeout), nil
}

// Kill is a forced Sleep that does not wait for a host that has stopped
// answering. Unfinished messages are Cancelled with why.
func (m *Manager) Kill(match func(ID) bool, why error) int {
	m.mu.Lock()
	return m.endAll(m.matching(match), why, killTimeout)
}

// endAll cancels the conversations' messages, ends their processes and waits for
// that. It must be called with m.mu held, and unlocks it.
func (m *Manager) endAll(list []*conversation, why error, timeout time.Duration) (ended int) {
	var queued []*message
	var runners []*runner
	unresumed := takeUnresumed(list)
	for _, c := range list {
		queued = append(queued, c.takeQueued(nil)...)
		if c.abandonIfUnattended(why); c.runner != nil {
			runners = append(runners, c.runner)
			c.end(&stopReason{status: Cancelled, err: why})
			if c.current != nil {
				c.current.cancel(why)
			}
		} else {
			c.setState(Asleep, nil)
		}
	}
	m.mu.Unlock()
	m.abandonWithoutRunner(list)
	m.saveAll(unresumed)

	var wg sync.WaitGroup
	wg.Go(func() { m.finishAll(queued, Cancelled, why) })
	for _, r := range runners {
		hurry := time.AfterFunc(timeout, r.giveUp)
		wg.Go(func() { <-r.done; hurry.Stop() })
	}
	wg.Wait()
	return len(runners)
}

// takeUnresumed returns the conversations that were awake at a crash and that Resume
// has not woken yet, and marks them asleep. Unless they are then saved, the next run
// wakes them all the same. It needs m.mu.
func takeUnresumed(list []*conversation) (unresumed []*conversation) {
	for _, c := range list {
		if c.recovering && c.runner == nil {
			c.recovering = false
			unresumed = append(unresumed, c)
		}
	}
	return unresumed
}

func (m *Manager) saveAll(list []*conversation) {
	for _, c := range list {
		m.writeOrLog(c.save)
	}
}

// Cancel ends the current message of each matching conversation with why, or the
// next queued one if none is running. With all, it ends every queued message too. It
// returns how many messages it cancelled.
//
// The background tasks of those messages are stopped. With all, or if there is no
// message to cancel, so are the tasks of earlier messages.
//
// The processes stay awake, except an unattended one, which can't be told to stop.
func (m *Manager) Cancel(match func(ID) bool, all bool, why error) int {
	var queued []*message
	running := 0
	m.mu.Lock()
	list := m.matching(match)
	for _, c := range list {
		if (all || (c.current == nil && len(c.queue) == 0)) && c.stopTasks("") > 0 {
			c.abandonIfUnattended(why)
		}
		if c.current != nil {
			c.current.cancel(why)
			c.abandonIfUnattended(why)
			running++
		}
		if all {
			queued = append(queued, c.takeQueued(nil)...)
		} else if c.current == nil && len(c.queue) > 0 {
			next := c.queue[0]
			queued = append(queued, c.takeQueued(func(msg *message) bool { return msg == next })...)
		}
	}
	m.mu.Unlock()
	m.abandonWithoutRunner(list)
	m.finishAll(queued, Cancelled, why)
	return running + len(queued)
}

// CancelMessage ends one unfinished message with why, and stops the background
// tasks that it started, whether or not it has finished.
func (m *Manager) CancelMessage(messageID string, why error) {
	var queued []*message
	var list []*conversation
	m.mu.Lock()
	if msg := m.open[messageID]; msg != nil {
		c := msg.conversation
		msg.cancel(why)
		queued = c.takeQueued(func(other *message) bool { return other == msg })
		if c.current == msg {
			c.abandonIfUnattended(why)
			list = append(list, c)
		}
	} else if messageID != "" {
		for _, c := range m.conversations {
			c.stopTasks(messageID)
		}
	}
	m.mu.Unlock()
	m.abandonWithoutRunner(list)
	m.finishAll(queued, Cancelled, why)
}

// Reset ends the matching conversations' processes and messages, and gives each
// a new Claude session with no history. With forget, it deletes them and their
// transcripts instead.
func (m *Manager) Reset(match func(ID) bool, forget bool) error {
	m.mu.Lock()
	list := m.matching(match)
	for _, c := range list {
		c.noRunner++
	}
	m.endAll(list, problem.New(problem.Conflict, "the conversation was reset"), stopTimeout)

	var failed error
	for _, c := range list {
		m.mu.Lock()
		c.beginAfresh("")
		c.messageCount = 0
		m.mu.Unlock()
		change := c.save
		if forget {
			change = c.erase
		}
		if err := m.write(change); err != nil {
			failed = err
		}
		m.mu.Lock()
		c.noRunner--
		if c.wanted() {
			c.ensureRunner()
		} else if forget && c.noRunner == 0 && !c.hasWork() && c.runner == nil {
			delete(m.conversations, c.id)
		}
		m.mu.Unlock()
	}
	return failed
}
