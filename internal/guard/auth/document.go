package auth

import (
	"context"
	"sync"
	"time"
)

const (
	// retryPause is how long a failure of the provider is cached before it is asked
	// again.
	retryPause = 2 * time.Second
	// refreshPause is the least time between fetches that tokens can cause.
	refreshPause = 10 * time.Second
)

// cachedDocument caches something that a provider publishes. One fetch runs at a
// time, and a value past its ttl is never used.
type cachedDocument[T any] struct {
	ttl   time.Duration
	fetch func() (T, error) // bounded in time

	mu          sync.Mutex
	value       T
	err         error
	fetchedAt   time.Time
	failedAt    time.Time
	refreshedAt time.Time
	fetching    chan struct{} // closed when the fetch under way ends
}

func (d *cachedDocument[T]) get(ctx context.Context) (T, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if within(d.fetchedAt, d.ttl) {
		return d.value, nil
	}
	return d.renew(ctx)
}

// refresh fetches ahead of time, unless that was done lately.
func (d *cachedDocument[T]) refresh(ctx context.Context) (T, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fetching == nil {
		if within(d.refreshedAt, refreshPause) && within(d.fetchedAt, d.ttl) {
			return d.value, nil
		}
		d.refreshedAt = wallClock()
	}
	return d.renew(ctx)
}

// renew is called with mu held, and lets go of it while it waits.
func (d *cachedDocument[T]) renew(ctx context.Context) (none T, _ error) {
	switch done := d.fetching; {
	case done != nil:
		d.mu.Unlock()
		select {
		case <-done:
			d.mu.Lock()
		case <-ctx.Done():
			d.mu.Lock()
			return none, unreachable(theProvider, ctx.Err())
		}
	case d.err == nil || !within(d.failedAt, retryPause):
		d.fetching = make(chan struct{})
		d.mu.Unlock()
		value, err := d.fetch()
		d.mu.Lock()
		if d.err = err; err == nil {
			d.value, d.fetchedAt = value, wallClock()
		} else {
			d.failedAt = wallClock()
		}
		close(d.fetching)
		d.fetching = nil
	}
	if d.err != nil {
		return none, d.err
	}
	return d.value, nil
}
