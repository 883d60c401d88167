package waits

import (
	"context"
	"sync"
	"time"
)

// WithLimit is context.WithTimeoutCause with a clock that stands still while a
// wait is open on the context, or on one derived from it. cause may be nil.
func WithLimit(parent context.Context, d time.Duration, cause error) (context.Context, context.CancelFunc) {
	if cause == nil {
		cause = context.DeadlineExceeded
	}
	inner, cancel := context.WithCancelCause(parent)
	l := &limit{Context: inner, done: make(chan struct{}), left: d, since: time.Now()}
	l.outer, _ = parent.Value(limitKey{}).(*limit)
	l.mu.Lock()
	defer l.mu.Unlock()
	end := func(err, cause error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.err == nil {
			l.err = err
			l.timer.Stop()
			cancel(cause)
			close(l.done)
		}
	}
	l.timer = time.AfterFunc(d, func() { end(context.DeadlineExceeded, cause) })
	stop := context.AfterFunc(parent, func() { end(parent.Err(), context.Cause(parent)) })
	return l, func() {
		stop()
		end(context.Canceled, nil)
	}
}

type limitKey struct{}

// limit is the context that WithLimit returns. It has its own Done channel. If it
// used that of the embedded context, contexts derived from it would report Canceled
// instead of DeadlineExceeded when time runs out.
type limit struct {
	context.Context // holds the cause
	outer           *limit
	done            chan struct{}

	mu     sync.Mutex
	err    error
	timer  *time.Timer
	left   time.Duration // as of since
	since  time.Time
	pauses int
}

func (l *limit) Done() <-chan struct{} { return l.done }

func (l *limit) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

func (l *limit) Value(key any) any {
	if key == (limitKey{}) {
		return l
	}
	return l.Context.Value(key)
}

// pause stops the clocks of all the limits on ctx until resume is called.
func pause(ctx context.Context) (resume func()) {
	innermost, _ := ctx.Value(limitKey{}).(*limit)
	count := func(n int) {
		for l := innermost; l != nil; l = l.outer {
			l.countPauses(n)
		}
	}
	count(1)
	return sync.OnceFunc(func() { count(-1) })
}

func (l *limit) countPauses(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pauses == 0 {
		l.timer.Stop()
		l.left -= time.Since(l.since)
	}
	if l.pauses += n; l.pauses == 0 && l.err == nil {
		l.since = time.Now()
		l.timer.Reset(l.left)
	}
}
