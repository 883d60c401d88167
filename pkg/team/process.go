package team

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

// How long to wait for a host to confirm that a process has ended. After that, the
// process is left to Host.Sweep.
const (
	stopTimeout = 6 * time.Second
	killTimeout = 400 * time.Millisecond
)

// process is all that iris knows of a conversation's Claude. The zero value is none.
// Manager.mu guards it.
type process struct {
	presence presence
	handle   string // "" unless it has a spool
	checkpoint

	// conn is set while it is attached, and already while iris catches up with it.
	conn *connection
	// stopAttaching breaks off an attempt to attach to it.
	stopAttaching context.CancelFunc

	// These are set while it is to be ended.
	why           ending
	wasUnattended bool
	concluded     bool // its work has been given an outcome, so nothing more is read from its spool
}

// kept reports whether the process must be left running.
func (p *process) kept() bool { return p.presence == attached || p.presence == unattended }

func (p *process) usable() bool { return p.presence == attached && p.conn.alive.Err() == nil }

// markToEnd leaves the rest to giveUp. The first reason counts.
func (p *process) markToEnd(why ending) {
	if !p.kept() {
		return
	}
	p.wasUnattended = p.presence == unattended
	p.presence = toBeEnded
	p.why = why
	if p.stopAttaching != nil {
		p.stopAttaching()
	}
}

// endIfUnattended has the process given up if it can't be told anything. It needs m.mu.
func (c *conversation) endIfUnattended(why ending) {
	if c.process.presence == unattended {
		c.process.markToEnd(why)
		c.rouse()
	}
}

func (c *conversation) connection() *connection {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	return c.process.conn
}

// leave disconnects from a process that goes on running, and stores the checkpoint from
// which to attach again.
func (c *conversation) leave(conn *connection) {
	defer c.leavePool()
	conn.detach()
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()
	conn.claude.Snapshot(func(progress claude.Progress) {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		p := &c.process
		p.presence = unattended
		p.conn = nil
		p.Progress = progress
		p.UnattendedSince = cmp.Or(p.UnattendedSince, progress.LastLine)
	})
	c.commitLocked(c.save)
}

// giveUp is the only way in which a conversation parts with its process. It stores the
// end of the message and the tasks that were running, and then has the host end it. If
// that could not be stored, the host keeps the spool: see Wants.
func (r *runner) giveUp() {
	c, m := r.c, r.c.m
	m.mu.Lock()
	p := c.process
	m.mu.Unlock()

	unheard := p.hostMayDecide() && !r.hearOut(p)
	if p.conn != nil {
		p.conn.disconnect()
	}
	c.concludeWork()
	if p.conn == nil {
		m.host.Sweep(c.id.Team)
	} else if !p.conn.stop() {
		unheard = p.hostMayDecide()
	}
	if unheard {
		m.policy.RecordUnheard(c.id, p.Progress.LastLine)
	}

	m.mu.Lock()
	c.process = process{}
	m.mu.Unlock()
	c.leavePool()
}

// concludeWork ends the running message of a process that is to be ended, notes the
// tasks that end with it, and commits that.
func (c *conversation) concludeWork() {
	m, p := c.m, &c.process
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()

	m.mu.Lock()
	msg := c.current
	var o outcome
	switch {
	case msg == nil:
	case msg.cancelled.Err() != nil:
		o = outcome{status: Cancelled, err: context.Cause(msg.cancelled)}
	case p.Work.neverRead() && msg.getsAnotherProcess(p.why.err):
		o = outcome{status: Queued}
	case p.why.status == Interrupted && (p.why.lost || p.wasUnattended):
		o = outcome{status: Interrupted, err: c.interruption(p.why.err)}
	default:
		o = outcome{status: p.why.status, err: p.why.err}
	}
	if o.status == Queued {
		c.countMessage(-1)
	} else if msg != nil && !p.wasUnattended {
		o.notice = c.closeMessage(msg)
	}
	c.forgetWork(p.why.err)
	p.concluded = true
	m.mu.Unlock()

	switch {
	case msg == nil:
		c.commitLocked(c.save)
	case o.status == Queued:
		c.putBack(msg)
		c.commitLocked(func(tx *sqlx.Tx) error { return errors.Join(msg.requeue(tx), c.save(tx)) })
	default:
		m.finishWith(c.commitLocked, o, msg)
	}
}

// interruption is the error of a message whose process was lost under it.
func (c *conversation) interruption(lost error) error {
	const caution = "the message may have had effects, and was not sent again"
	return problem.Private(problem.Failed, "%w; %s", lost, caution).Saying("%s stopped answering; %s", c.id.Team, caution)
}
