package team

import (
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/problem"
)

// errOutdated asks for the process to be replaced straight away.
var errOutdated = errors.New("the process was started with settings that have since changed")

// serve delivers the queue, one message at a time, until the life ends (nil)
// or the process is no use any more.
func (c *conversation) serve(ctx context.Context, p *process) error {
	for ctx.Err() == nil {
		settings, exists := c.m.policy.Team(c.id.Team)
		if !exists {
			c.retireTeam()
			break
		}
		if err := c.refresh(ctx, p, settings); err != nil {
			return err
		}
		msg, idleLeft := c.next(settings)
		if msg != nil {
			if err := p.deliver(ctx, msg); err != nil {
				return err
			}
			continue
		}
		select {
		case <-ctx.Done():
		case <-c.nudged:
		case <-time.After(idleLeft):
		case <-p.alive.Done():
			return p.lose(ctx, context.Cause(p.alive))
		}
	}
	return nil
}

// refresh brings an idle process up to date.
func (c *conversation) refresh(ctx context.Context, p *process, settings Settings) error {
	// A team that may not wake keeps the process that it has.
	if p.outdated(settings) && p.alive.Err() == nil && c.m.policy.Allow(ctx, c.id, "") == nil {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		c.recovering = true
		c.setState(Waking, nil)
		return errOutdated
	}
	if need := p.Needs(); need == NeedsDoor || need == NeedsDoorNow {
		if err := p.swapDoor(ctx); err != nil && ctx.Err() == nil {
			return p.lose(ctx, err)
		}
	}
	return nil
}

func (p *process) swapDoor(ctx context.Context) error {
	settings, _ := p.c.m.policy.Team(p.c.id.Team)
	ctx, cancel := context.WithTimeout(ctx, settings.InitTimeout)
	defer cancel()
	return p.handDoor(ctx)
}

// next takes the next message. With none, it returns how long the process may
// stay idle, and ends the life if that time has passed.
func (c *conversation) next(settings Settings) (*message, time.Duration) {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	switch {
	case c.state == Stopping:
	case len(c.queue) > 0:
		c.current, c.queue = c.queue[0], c.queue[1:]
		c.setState(Busy, nil)
		return c.current, 0
	case c.storing == 0 && settings.idleFor(c.lastActivity):
		c.end(&ending{status: Interrupted, err: problem.New(problem.Unavailable, "the team went to sleep after being idle")})
	default:
		c.setState(Idle, nil)
		c.m.schedule()
		if settings.IdleTimeout > 0 {
			return nil, max(settings.IdleTimeout-time.Since(c.lastActivity), 10*time.Millisecond)
		}
	}
	return nil, time.Hour
}

// retireTeam winds up a conversation whose team has left the config.
func (c *conversation) retireTeam() {
	gone := problem.New(problem.NotFound, "%s was removed from the config", c.id.Team)
	c.m.mu.Lock()
	queued := c.takeQueued(nil)
	c.end(&ending{status: Cancelled, err: gone})
	c.m.mu.Unlock()
	c.m.finishAll(queued, Cancelled, gone)
}
