package gate

import (
	"context"
	"sync"
	"time"
)

// A source that is refused very often gets its refusals slowly. Since its
// connections are limited too, that bounds the work that it can cause.
const (
	freeRefusalsPerSecond = 50
	tarpitDelay           = 250 * time.Millisecond
)

type tarpit struct {
	mu       sync.Mutex
	since    time.Time
	refusals map[string]int // by source, in the second that began at since
}

func (t *tarpit) delay(ctx context.Context, source string) {
	t.mu.Lock()
	if time.Since(t.since) > time.Second {
		t.since, t.refusals = time.Now(), map[string]int{}
	}
	t.refusals[source]++
	flooding := t.refusals[source] > freeRefusalsPerSecond
	t.mu.Unlock()
	if flooding {
		pause(ctx, tarpitDelay)
	}
}
