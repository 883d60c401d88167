package team

import (
	"context"
	"slices"
	"time"
)

// Cancel ends the current message of each matching conversation with why, or the
// next queued one if none is running. With all, it ends every queued message too. It
// returns how many messages it cancelled.
//
// The background tasks of those messages are stopped. With all, or if there is no
// message to cancel, so are the tasks of earlier messages. A follow-up that keeps the
// next message waiting is stopped with it.
//
// The processes stay awake, except an unattended one, which can't be told to stop.
// Cancel returns before Claude has stopped: see AwaitCancels.
func (m *Manager) Cancel(match func(ID) bool, all bool, why error) (cancelled int) {
	m.applyCancel(why, func() (queued []*message) {
		for _, c := range m.matching(match) {
			if all || (c.current == nil && len(c.queue) == 0) {
				c.stopTasks("")
			} else if w := &c.process.Work; c.current == nil && w.followingUp() {
				c.stopTasks(w.Owner)
			}
			if c.current != nil {
				c.cancelCurrent(why)
				cancelled++
			}
			if all {
				queued = append(queued, c.takeQueued(nil)...)
			} else if c.current == nil && len(c.queue) > 0 {
				queued = append(queued, c.takeQueued(c.queue[0].is)...)
			}
		}
		cancelled += len(queued)
		return queued
	})
	m.storeCancels()
	return cancelled
}

// CancelMessage ends one unfinished message with why, and stops the background
// tasks that it started, whether or not it has finished.
func (m *Manager) CancelMessage(messageID string, why error) {
	m.applyCancel(why, func() []*message {
		switch msg := m.open[messageID]; {
		case msg != nil && msg == msg.conversation.current:
			msg.conversation.cancelCurrent(why)
		case msg != nil:
			msg.cancel(why)
			return msg.conversation.takeQueued(msg.is)
		case messageID != "":
			for _, c := range m.conversations {
				c.stopTasks(messageID)
			}
		}
		return nil
	})
	m.storeCancels()
}

// GiveUp gives up the matching conversations' unattended processes. Nothing that they
// have done meanwhile is acted on, and their running messages are Cancelled with why.
func (m *Manager) GiveUp(match func(ID) bool, why error) {
	m.applyCancel(why, func() []*message {
		for _, c := range m.matching(match) {
			if c.process.presence == unattended {
				c.cancelCurrent(why)
			}
		}
		return nil
	})
}

// Abandon is GiveUp, also for an attached process whose link turns out to have been dead
// already. An answer to a later ping shows that it was not.
func (m *Manager) Abandon(match func(ID) bool, why error) {
	m.mu.Lock()
	for _, c := range m.matching(match) {
		if p := &c.process; p.presence == attached && p.handle != "" {
			p.Work.Withdrawn = why.Error()
			c.unsaved.changed = true
		}
	}
	m.mu.Unlock()
	m.GiveUp(match, why)
}

// applyCancel calls cancel under m.mu, and ends the messages that it has taken from the
// queues. Before Resume or after Close, iris may be about to exit, so it also waits for
// the runners that cancel has started.
func (m *Manager) applyCancel(why error, cancel func() (queued []*message)) {
	var started []*runner
	m.mu.Lock()
	queued := cancel()
	if !m.running {
		started = slices.DeleteFunc(m.runners(), func(r *runner) bool { return r.order.err != nil })
	}
	m.mu.Unlock()
	m.finishAll(queued, Cancelled, why)
	awaitRunners(started)
}

// cancelCurrent cancels the running message, if there is one. An unattended process
// can't be told of that, and is given up. It needs m.mu.
func (c *conversation) cancelCurrent(why error) {
	if c.current != nil {
		c.current.cancel(why)
	}
	c.endIfUnattended(ending{status: Cancelled, err: why})
}

// cancelling reports whether something has been told to stop, and has yet to. It needs m.mu.
func (c *conversation) cancelling() bool {
	p := &c.process
	return (c.current != nil && c.current.cancelled.Err() != nil) || p.presence == toBeEnded ||
		p.Work.EndTurn || p.Work.StoppedCause != "" || slices.ContainsFunc(p.Work.Tasks, func(t task) bool { return t.Stopping })
}

// storeCancels commits the cancels that are under way, so that they outlast a crash.
func (m *Manager) storeCancels() {
	m.mu.Lock()
	var list []*conversation
	for _, c := range m.conversations {
		if !c.cancelling() {
			continue
		}
		c.cancelledAt = time.Now()
		if c.storedHandle != "" {
			list = append(list, c)
		}
	}
	m.mu.Unlock()
	for _, c := range list {
		c.commit()
	}
}

// AwaitCancels waits until what was cancelled in the matching conversations has stopped, or
// its process has been left to Host.Sweep. It reports false if ctx ends first.
func (m *Manager) AwaitCancels(ctx context.Context, match func(ID) bool) bool {
	for {
		m.mu.Lock()
		underWay := slices.ContainsFunc(m.matching(match), (*conversation).cancelling)
		m.mu.Unlock()
		if !underWay {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// CheckLinks pings the matching processes that Abandon has put in doubt, and stores the
// answers that come before ctx ends.
func (m *Manager) CheckLinks(ctx context.Context, match func(ID) bool) {
	var doubted []*connection
	m.mu.Lock()
	for _, c := range m.matching(match) {
		if p := &c.process; p.presence == attached && p.Work.Withdrawn != "" {
			doubted = append(doubted, p.conn)
		}
	}
	m.mu.Unlock()
	for _, conn := range doubted {
		if conn.ping(ctx) {
			conn.c.commit()
		}
	}
}
