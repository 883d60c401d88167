package store

import (
	"runtime"
	"sync"
)

// A Batcher does the work of concurrent callers in batches, so that they share one
// transaction or one disk sync. Only one batch runs at a time, and callers who
// arrive meanwhile gather in the next.
//
// It has no goroutine. Whichever caller takes the lock runs the batch for all who
// are in it, so a lone caller never waits for the scheduler.
type Batcher[T any] struct {
	run     func([]T) error
	limit   int
	errFull error

	// running is the lock: it holds a value while a batch runs. It is a channel so
	// that a caller can wait for it and for its own batch's end at once.
	running chan struct{}
	crowded bool // others called during the last batch; guarded by running

	mu   sync.Mutex
	next *batch[T] // the batch that is gathering, or nil
}

type batch[T any] struct {
	items []T
	done  chan struct{}
	err   error // set before done is closed
}

// NewBatcher returns a Batcher that passes each batch to run. Once limit items are
// waiting, Do returns errFull. A limit of 0 leaves the bound to the callers.
func NewBatcher[T any](run func([]T) error, limit int, errFull error) *Batcher[T] {
	return &Batcher[T]{run: run, limit: limit, errFull: errFull, running: make(chan struct{}, 1)}
}

// Do returns the result of a run that starts after the call and includes items.
func (b *Batcher[T]) Do(items ...T) error {
	b.mu.Lock()
	if b.next == nil {
		b.next = &batch[T]{done: make(chan struct{})}
	}
	mine := b.next
	if b.limit > 0 && len(mine.items) >= b.limit {
		b.mu.Unlock()
		return b.errFull
	}
	mine.items = append(mine.items, items...)
	b.mu.Unlock()

	select {
	case <-mine.done:
		return mine.err
	case b.running <- struct{}{}:
	}
	defer func() { <-b.running }()
	select {
	case <-mine.done: // the lock's last holder ran it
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

// Between runs f while no batch is running.
func (b *Batcher[T]) Between(f func() error) error {
	b.running <- struct{}{}
	defer func() { <-b.running }()
	return f()
}
