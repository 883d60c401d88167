// Package loop holds what the monitor's goroutines share: ways to wait that
// cost nothing while idle, and an owner for a changing set of workers.
package loop

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
)

// Signal wakes one goroutine. Several calls to Notify before it wakes count as one.
type Signal chan struct{}

// NewSignal returns a Signal with no notification pending.
func NewSignal() Signal { return make(Signal, 1) }

// Notify wakes the goroutine, now or when it next waits. It never blocks.
func (b Signal) Notify() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait blocks until signal is ready or the deadline comes, and reports whether
// ctx is still alive. A zero deadline sets no timer.
func Wait(ctx context.Context, signal <-chan struct{}, deadline time.Time) bool {
	var expired <-chan time.Time
	if !deadline.IsZero() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-ctx.Done():
	case <-signal:
	case <-expired:
	}
	return ctx.Err() == nil
}

// Sleep waits for d, and reports whether ctx is still alive.
func Sleep(ctx context.Context, d time.Duration) bool { return Wait(ctx, nil, time.Now().Add(d)) }

// Earliest returns the earlier of two deadlines, where zero means never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Retries paces the attempts of a worker that keeps failing.
var Retries = backoff.Schedule{First: time.Second, Max: 5 * time.Minute}
