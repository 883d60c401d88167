package team

import (
	"context"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/claude"
)

// How often, and for how long, iris tries to get back to work that it has left.
const (
	maxAttachBackoff = 8 * time.Second
	// refusedBackoff follows an error that needs a person, such as a refused login.
	refusedBackoff = 2 * time.Minute
	// outputKept is how long after DetachTimeout a host keeps what Claude wrote.
	outputKept = 30 * 24 * time.Hour
)

// unattended describes a process that is running with nothing attached to it.
type unattended struct {
	checkpoint
	// abandoned, once set, is why iris has given the process up. Its remaining output
	// is ignored.
	abandoned error
}

// Detach is Close, except that a detachable process with unfinished work is left
// running, for the next Manager on this database to attach to.
func (m *Manager) Detach() { m.close(true) }

// Abandon gives up the matching conversations' unattended processes. Nothing that
// they have done meanwhile is acted on, and their messages are Cancelled with why.
func (m *Manager) Abandon(match func(ID) bool, why error) {
	m.mu.Lock()
	list := m.matching(match)
	for _, c := range list {
		if c.abandonIfUnattended(why); c.unattended == nil && c.handle != "" {
			c.work.Withdrawn, c.unsaved.changed = why.Error(), true
		}
	}
	m.mu.Unlock()
	m.abandonWithoutRunner(list)
}

// abandonIfUnattended marks an unattended process as given up, and leaves the
// cleaning up to the runner. It needs m.mu.
func (c *conversation) abandonIfUnattended(why error) {
	if c.unattended == nil || c.unattended.abandoned != nil {
		return
	}
	c.unattended.abandoned = why
	if c.current != nil {
		c.current.cancel(why)
	}
	if c.stopAttaching != nil {
		c.stopAttaching()
	}
	c.notifyRunner()
}

// abandonWithoutRunner finishes abandoning the processes of conversations that have
// no runner to do it. That is so before Resume.
func (m *Manager) abandonWithoutRunner(list []*conversation) {
	for _, c := range list {
		m.mu.Lock()
		var why error
		if c.runner == nil && c.unattended != nil {
			why = c.unattended.abandoned
		}
		m.mu.Unlock()
		if why != nil {
			c.abandon(Cancelled, why)
		}
	}
}

// abandon forgets the unattended process, and ends its message with status. The
// process itself is ended at the team's next wake.
func (c *conversation) abandon(status Status, why error) {
	m := c.m
	m.mu.Lock()
	if c.unattended == nil {
		m.mu.Unlock()
		return
	}
	msg := c.current
	c.forgetWork(why)
	m.mu.Unlock()
	if msg == nil {
		c.commitEnded(nil)
		return
	}
	if status == Interrupted {
		why = c.interruption(why)
	}
	m.finishWith(c.commitEnded, outcome{status: status, err: why}, msg)
}

// abandonToHost is abandon, after which a Sweeper goes on trying to end the process.
func (c *conversation) abandonToHost(why error) {
	c.abandon(Cancelled, why)
	c.m.host.Sweep(c.id.Team)
}

// settleUnattended decides what happens to a process that is still unattended when
// its runner ends. It is kept if iris is restarting, and otherwise given up.
func (c *conversation) settleUnattended(ctx context.Context, r *runner, failure error) {
	m := c.m
	m.mu.Lock()
	a, e := c.unattended, stopReasonOf(ctx)
	if a != nil && a.abandoned != nil {
		e = &stopReason{status: Cancelled, err: a.abandoned}
	}
	m.mu.Unlock()
	switch {
	case a == nil || (e != nil && e.detach):
	case e == nil:
		c.abandon(Interrupted, failure)
	default:
		c.discard(r.stopCtx, e)
	}
}

// discard abandons the process, and also ends it now if its host answers soon.
func (c *conversation) discard(ctx context.Context, e *stopReason) {
	m := c.m
	m.mu.Lock()
	handle := c.handle
	m.mu.Unlock()
	c.abandon(e.status, e.err)
	ctx, cancel := context.WithTimeout(ctx, stopTimeout)
	defer cancel()
	if m.policy.Allow(ctx, c.id, "") == nil { // a host that has been cut off is not contacted
		m.host.Discard(ctx, c.id, handle)
	}
}

// attach reconnects to the unattended process, and reads its output to the end. The
// process that it returns may turn out to have exited. errRestart means that a new
// process should be started instead.
func (c *conversation) attach(ctx context.Context, r *runner) (*process, error) {
	m := c.m
	attaching, stop := context.WithCancel(ctx)
	defer stop()
	m.mu.Lock()
	a, handle := *c.unattended, c.handle
	c.stopAttaching = stop
	m.mu.Unlock()
	if a.abandoned == nil && a.Work.Withdrawn != "" {
		a.abandoned = problem.New(problem.Forbidden, "%s", a.Work.Withdrawn)
	}
	if a.abandoned != nil {
		c.abandonToHost(a.abandoned)
		return nil, errRestart
	}

	p := newProcess(c, r)
	p.specDigest, p.pid, p.committed = a.Recipe, a.PID, a.Session.Offset
	err := m.policy.Allow(attaching, c.id, "")
	if err == nil {
		limit := m.policy.Limits().SpawnTimeout
		connecting, cancel := waits.WithLimit(attaching, limit, slowStart(limit))
		defer cancel()
		p.detachable, err = m.host.Attach(connecting, Attachment{Binding: Binding{p.binding, c.id, m.policy.Folder(c.id)}, Handle: handle, Offset: a.Session.Offset})
	}
	switch kind := problem.KindOf(err); {
	case err == nil:
	case attaching.Err() != nil:
		return nil, errRestart
	case kind == problem.Forbidden || kind == problem.NotFound:
		c.abandonToHost(err)
		return nil, errRestart
	case errors.Is(err, ErrGone):
		c.abandon(Interrupted, err)
		return nil, errRestart
	default:
		return nil, err
	}

	p.Process = p.detachable
	m.mu.Lock()
	turn := ""
	if c.work.answering() {
		turn = c.work.Message.ID
	}
	m.holders = append(m.holders, c) // the process is there, whether or not the pool has room
	c.pid, c.binding, c.process = p.pid, p.binding, p
	m.mu.Unlock()
	p.session = claude.AttachSpool(p.Stdin(), p.Stdout(), p.handlers(), a.Session, turn)
	p.watching.Go(p.watch)
	p.catchUp(attaching)
	return p.finishAttach(ctx)
}

// finishAttach puts an attached process back into service, unless it was abandoned
// meanwhile.
func (p *process) finishAttach(ctx context.Context) (*process, error) {
	c, m := p.c, p.c.m
	m.mu.Lock()
	if e := stopReasonOf(ctx); c.unattended.abandoned != nil || (e != nil && !e.detach) {
		c.unsaved.steps, c.unsaved.followUps = nil, nil
		m.mu.Unlock()
		p.stop()
		c.leavePool()
		return nil, errRestart
	}
	c.unattended, c.stopAttaching = nil, nil
	p.foundEnded = p.alive.Err() != nil
	back := !p.foundEnded && ctx.Err() == nil
	if back {
		c.discountAbsence()
		c.unattendedSince, c.recovering = time.Time{}, false
		if c.current != nil {
			c.setState(Busy, nil)
		} else {
			c.setState(Idle, nil)
		}
		c.answerWakers(nil)
	}
	m.mu.Unlock()
	if back {
		p.session.StartDeciding()
		m.log.Info().Str("team", c.id.Team).Str("caller", c.id.Caller).Msg("attached")
	}
	return p, nil
}

// catchUp reads all that Claude wrote while iris was away, and reopens its door.
func (p *process) catchUp(ctx context.Context) {
	if p.ping(ctx); p.alive.Err() != nil || ctx.Err() != nil {
		return
	}
	c := p.c
	c.m.mu.Lock()
	settings, _ := c.m.policy.Team(c.id.Team)
	c.m.mu.Unlock()
	// This runs last, because a call that begins while the door is being reopened also
	// has the old door.
	defer func() {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		for id := range c.work.Tools {
			p.cutOff[id] = true
		}
	}()

	if p.detachable.DoorKept() {
		reconnecting, cancel := context.WithTimeout(ctx, settings.InitTimeout)
		defer cancel()
		err := p.session.Reconnect(reconnecting)
		if err == nil && p.detachable.DoorAccepted() {
			return
		}
		if p.ping(ctx); p.alive.Err() != nil || ctx.Err() != nil { // the link failed, not the door
			return
		}
	}
	p.doorChanged = true
	if err := p.swapDoor(ctx); err != nil {
		if p.ping(ctx); p.alive.Err() != nil {
			return
		}
		// Keep the process although it has no door, since ending it would lose its work.
		// The next process will have one.
		p.doorless = true
		c.m.log.Warn().Str("team", c.id.Team).Str("caller", c.id.Caller).Err(err).Msg("an attached process cannot call back")
	}
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.work.DoorMoved = true
	for i := range c.work.Tasks {
		c.work.Tasks[i].OldDoor = true
	}
}

// detach leaves the process running, and stores the checkpoint from which to attach
// again.
func (p *process) detach() {
	c := p.c
	p.disconnect()
	p.detachable.Detach()
	p.watching.Wait()
	p.session.Snapshot(func(progress claude.Progress) {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		if c.unattendedSince.IsZero() {
			c.unattendedSince = progress.LastLine
		}
		c.unattended = &unattended{checkpoint: p.checkpoint(progress)}
		if c.current != nil && c.current.cancelled.Err() != nil {
			c.unattended.abandoned = context.Cause(c.current.cancelled)
		}
	})
	p.commit(nil)
}

// worthAttaching reports whether there is unattended work whose outcome may still be
// on its host. It needs m.mu.
func (c *conversation) worthAttaching(s Settings) bool {
	return c.unattended != nil && c.work.unfinished() && time.Since(c.unattendedSince) < s.DetachTimeout+outputKept
}

// requeue puts a Running message back in the queue. Use it only if the process ended
// and certainly never read the message.
func (p *process) requeue(msg *message) {
	c := p.c
	c.m.mu.Lock()
	c.work.Message = messageWork{}
	c.countMessage(-1)
	c.m.mu.Unlock()
	c.putBack(msg)
	p.commit(func(tx *sqlx.Tx) error {
		_, err := tx.Exec(`UPDATE messages SET status = ? WHERE seq = ? AND completed_at = 0`, Queued, msg.seq)
		return errors.Join(err, c.save(tx))
	})
}
