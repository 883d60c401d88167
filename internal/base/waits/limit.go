package waits

import (
	"context"
	"sync"
	"time"
)

// WithLimit is context.WithTimeoutCause with a clock that stands still while a
// wait is open on the context, or on one derived from it, and while this program is
// paused or its machine suspended. cause may be nil.
func WithLimit(parent context.Context, d time.Duration, cause error) (context.Context, context.CancelFunc) {
	if cause == nil {
		cause = context.DeadlineExceeded
	}
	inner, cancel := context.WithCancelCause(parent)
	l := &limit{Context: inner, done: make(chan struct{}), left: d, step: min(max(d/8, minStep), maxStep)}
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
	l.timer = time.AfterFunc(maxStep, func() {
		if l.ranOut() {
			end(context.DeadlineExceeded, cause)
		}
	})
	l.beginStep()
	stop := context.AfterFunc(parent, func() { end(parent.Err(), context.Cause(parent)) })
	return l, func() {
		stop()
		end(context.Canceled, nil)
	}
}

// A limit's time is counted in steps. One that ends very late shows that the program was
// not running, and counts only as two.
const (
	minStep = 10 * time.Millisecond
	maxStep = time.Second
)

type limitKey struct{}

// limit is the context that WithLimit returns. It has its own Done channel. If it
// used that of the embedded context, contexts derived from it would report Canceled
// instead of DeadlineExceeded when time runs out.
type limit struct {
	context.Context // holds the cause
	outer           *limit
	done            chan struct{}
	step            time.Duration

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
		l.endStep()
	}
	if l.pauses += n; l.pauses == 0 && l.err == nil {
		l.beginStep()
	}
}

// ranOut is called at the end of a step. If there is time left, it begins the next.
func (l *limit) ranOut() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pauses > 0 || l.err != nil {
		return false
	}
	l.endStep()
	if l.left <= 0 {
		return true
	}
	l.beginStep()
	return false
}

// beginStep and endStep need l.mu.

func (l *limit) beginStep() {
	l.since = time.Now()
	l.timer.Reset(min(l.left, l.step))
}

func (l *limit) endStep() {
	l.timer.Stop()
	l.left -= min(time.Since(l.since), 2*l.step)
}
