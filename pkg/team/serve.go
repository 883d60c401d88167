package team

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	// maxSpoolBytes is how much output a detachable process may have written before
	// it is replaced, when it is next idle, by one with an empty file.
	maxSpoolBytes = 32 << 20
	// flushDelay is how long to wait before committing what Claude says between
	// messages, so that a burst makes one commit.
	flushDelay = 50 * time.Millisecond
)

// errRestart tells the runner to replace the process at once.
var errRestart = problem.New(problem.Conflict, "its Claude was restarted, since its settings had changed")

// serve delivers the queue, one message at a time, until the runner ends (nil)
// or the process is no use any more.
func (c *conversation) serve(ctx context.Context, p *process) error {
	c.m.mu.Lock()
	left := c.current
	c.m.mu.Unlock()
	if left != nil {
		p.syncRules()
		if err := p.resumeMessage(ctx, left); err != nil {
			return err
		}
	}
	if p.foundEnded && ctx.Err() == nil {
		return p.markLost(ctx, context.Cause(p.alive))
	}
	var flushDue <-chan time.Time
	for ctx.Err() == nil {
		settings, exists := c.m.policy.Team(c.id.Team)
		if !exists {
			c.retireTeam()
			break
		}
		if err := c.refresh(ctx, p, settings); err != nil {
			return err
		}
		p.syncRules()
		msg, idleLeft := c.next(settings)
		if msg != nil {
			if err := p.deliver(ctx, msg); err != nil {
				return err
			}
			continue
		}
		c.endIfCallerRefused()
		p.stopDueTasks(ctx)
		select {
		case <-ctx.Done():
		case <-c.notified:
		case <-p.workChanged:
			if flushDue == nil {
				flushDue = time.After(flushDelay)
			}
		case <-flushDue:
			if flushDue = nil; !p.flush() {
				flushDue = time.After(flushEvery)
			}
		case <-time.After(idleLeft):
			p.flush()
		case <-p.alive.Done():
			return p.markLost(ctx, context.Cause(p.alive))
		}
	}
	return nil
}

// refresh brings an idle process up to date: it hands over a new door, or returns
// errRestart. Background work is cut short only for a message that must not be
// delivered under the old settings.
func (c *conversation) refresh(ctx context.Context, p *process, settings Settings) error {
	c.m.mu.Lock()
	working, queued := c.working(settings), c.nextQueued() >= 0
	calling := c.work.InTurn || c.work.hasAgents("")
	c.m.mu.Unlock()
	bloated := p.detachable != nil && p.session.Offset() > maxSpoolBytes
	due := (p.outdated(settings) && (!working || queued)) || (bloated && !working)
	// A team that may not wake keeps the process that it has.
	if due && p.alive.Err() == nil && c.m.policy.Allow(ctx, c.id, "") == nil {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		c.recovering = true
		c.setState(Waking, nil)
		return errRestart
	}
	if need := p.Needs(); need == NeedsDoorNow || (need == NeedsDoor && !calling) {
		if err := p.swapDoor(ctx); err != nil && ctx.Err() == nil {
			return p.markLost(ctx, err)
		}
	}
	return nil
}

func (p *process) swapDoor(ctx context.Context) error {
	settings, _ := p.c.m.policy.Team(p.c.id.Team)
	ctx, cancel := context.WithTimeout(ctx, settings.InitTimeout)
	defer cancel()
	return handDoor(ctx, p.Process, p.session)
}

// next takes the next message. With none, it returns how long the process may
// be left alone, and ends the runner if it has been idle for too long.
func (c *conversation) next(settings Settings) (*message, time.Duration) {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch i := c.nextQueued(); {
	case c.state == Stopping:
	case i >= 0:
		c.current = c.queue[i]
		c.queue = slices.Delete(c.queue, i, i+1)
		c.setState(Busy, nil)
		return c.current, 0
	case c.working(settings):
		c.setState(Idle, nil)
		c.m.schedule()
		return nil, flushEvery
	case c.storing == 0 && settings.idleFor(c.lastActivity):
		c.end(&stopReason{status: Interrupted, err: problem.New(problem.Unavailable, "the team went to sleep after being idle")})
	default:
		c.setState(Idle, nil)
		c.m.schedule()
		if settings.IdleTimeout > 0 {
			return nil, max(settings.IdleTimeout-time.Since(c.lastActivity), 10*time.Millisecond)
		}
	}
	return nil, time.Hour
}

func (c *conversation) endIfCallerRefused() {
	if why := c.m.policy.CheckCaller(c.id); why != nil {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		c.end(&stopReason{status: Cancelled, err: why})
	}
}

// retireTeam cancels the messages of a conversation whose team has left the config,
// and ends it.
func (c *conversation) retireTeam() {
	gone := problem.New(problem.NotFound, "%s was removed from the config", c.id.Team)
	c.m.mu.Lock()
	queued := c.takeQueued(nil)
	c.end(&stopReason{status: Cancelled, err: gone})
	c.m.mu.Unlock()
	c.m.finishAll(queued, Cancelled, gone)
}

func wantsRestart(err error) bool { return errors.Is(err, errRestart) }
