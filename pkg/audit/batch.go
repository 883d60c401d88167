package audit

import (
	"runtime"
	"sync"

	"github.com/iris-teams/iris/internal/problem"
)

// maxBatch bounds the callers that wait for one batch.
const maxBatch = 8192

var errOverloaded = problem.New(problem.Unavailable, "too many requests are waiting for the audit log; try again later")

// batcher serves callers in groups. It has no goroutine: whichever caller gets
// the turn does the work for all who have gathered, so a lone caller never waits
// for the scheduler.
type batcher[T any] struct {
	run  func([]T) error
	turn chan struct{} // holds a token while somebody works

	crowded bool // the last run had company; guarded by turn

	mu   sync.Mutex
	next *batch[T]
}

type batch[T any] struct {
	items []T
	done  chan struct{}
	err   error
}

func newBatcher[T any](run func([]T) error) *batcher[T] {
	return &batcher[T]{run: run, turn: make(chan struct{}, 1)}
}

// do returns the result of a run that starts after the call and includes items.
func (b *batcher[T]) do(items ...T) error {
	b.mu.Lock()
	if b.next == nil {
		b.next = &batch[T]{done: make(chan struct{})}
	}
	mine := b.next
	if len(mine.items) >= maxBatch {
		b.mu.Unlock()
		return errOverloaded
	}
	mine.items = append(mine.items, items...)
	b.mu.Unlock()

	select {
	case <-mine.done:
		return mine.err
	case b.turn <- struct{}{}:
	}
	defer func() { <-b.turn }()
	select {
	case <-mine.done: // the last turn served it
		return mine.err
	default:
	}
	if b.crowded {
		// With few cores, the other callers are runnable but not running. Letting
		// them join costs far less than a run for each.
		runtime.Gosched()
	}
	b.mu.Lock()
	b.next = nil
	b.mu.Unlock()
	mine.err = b.run(mine.items)
	close(mine.done)
	b.mu.Lock()
	b.crowded = len(mine.items) > len(items) || b.next != nil
	b.mu.Unlock()
	return mine.err
}

// alone runs f between batches.
func (b *batcher[T]) alone(f func() error) error {
	b.turn <- struct{}{}
	defer func() { <-b.turn }()
	return f()
}
