package notify

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
)

const (
	maxQueue = 256
	// retryFor is how long after an alert was queued it is still tried again.
	retryFor = time.Hour
	// drainTimeout is how long a stopping channel may spend on what is queued.
	drainTimeout = time.Second
)

type delivery struct {
	alert  health.Alert
	queued time.Time
}

// channel delivers its alerts one at a time, so that a resolution never
// overtakes its alert.
type channel struct {
	name   string
	send   sender
	log    zerolog.Logger
	queued loop.Signal
	edited loop.Signal

	mu    sync.Mutex
	cfg   config.Channel
	queue []*delivery
	err   error // of the last attempt
}

func (c *channel) configure(cfg config.Channel) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !reflect.DeepEqual(c.cfg, cfg) {
		if c.err != nil {
			c.edited.Notify() // the edit may have fixed it, so retry now
		}
		c.cfg, c.err = cfg, nil
	}
}

func (c *channel) settings() config.Channel {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cfg
}

// offer queues a if the channel wants its severity.
func (c *channel) offer(a health.Alert) {
	if slices.Contains(c.settings().Severity, string(a.Severity)) {
		c.enqueue(a)
	}
}

// enqueue never blocks. A full queue loses the oldest of its least severe alerts.
func (c *channel) enqueue(a health.Alert) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, &delivery{a, time.Now()})
	if len(c.queue) > maxQueue {
		least := slices.MinFunc(c.queue, func(a, b *delivery) int { return a.alert.Severity.Rank() - b.alert.Severity.Rank() })
		c.dropLocked(least)
		c.log.Error().Str("alert", least.alert.Name).Msg("alert dropped: the channel's queue is full")
	}
	c.queued.Notify()
}

func (c *channel) first() *delivery {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) == 0 {
		return nil
	}
	return c.queue[0]
}

func (c *channel) drop(d *delivery) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropLocked(d)
}

func (c *channel) dropLocked(d *delivery) {
	c.queue = slices.DeleteFunc(c.queue, func(other *delivery) bool { return other == d })
}

// attempt sends a once, and remembers the outcome.
func (c *channel) attempt(ctx context.Context, a health.Alert) error {
	err := c.send(ctx, c.settings(), a)
	if ctx.Err() == nil {
		c.mu.Lock()
		c.err = err
		c.mu.Unlock()
	}
	return err
}

func (c *channel) problem() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		return nil
	}
	return problem.Private(problem.Failed, "alert channel %s is failing: %w", c.name, c.err).
		WithHint("%s, then run \"iris alerts test\"", problem.Hint(c.err))
}

// Run delivers until ctx ends, and then for at most drainTimeout, without retries.
func (c *channel) Run(ctx context.Context) {
	sending, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		loop.Wait(sending, ctx.Done(), time.Time{})
		loop.Sleep(sending, drainTimeout)
		cancel()
	})

	for failures := 0; ; {
		d := c.first()
		if d == nil {
			if !loop.Wait(ctx, c.queued, time.Time{}) && c.first() == nil {
				return
			}
			continue
		}
		err := c.attempt(sending, d.alert)
		if err != nil && ctx.Err() != nil {
			c.log.Error().Err(err).Str("alert", d.alert.Name).Msg("stopping with alerts undelivered")
			return
		}
		if err == nil || c.givesUp(d, err) {
			c.drop(d)
			failures = 0
			continue
		}
		failures++
		loop.Wait(ctx, c.edited, time.Now().Add(outbound.Pause(err, failures)))
	}
}

// givesUp logs a failed attempt, and reports whether it was the last.
func (c *channel) givesUp(d *delivery, err error) bool {
	refusal, ok := errors.AsType[*outbound.Error](err)
	if ok && refusal.Permanent || time.Since(d.queued) >= retryFor {
		c.log.Error().Err(err).Str("alert", d.alert.Name).Msg("alert not delivered")
		return true
	}
	c.log.Warn().Err(err).Str("alert", d.alert.Name).Msg("alert not delivered yet")
	return false
}
