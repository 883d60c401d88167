package loop

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Worker runs until its context ends.
type Worker interface {
	comparable
	Run(ctx context.Context)
}

// WorkerSet keeps one goroutine running for each of its members.
type WorkerSet[W Worker] struct {
	changed Signal

	mu      sync.Mutex
	members []W
}

// NewWorkerSet returns a set with no members.
func NewWorkerSet[W Worker]() *WorkerSet[W] { return &WorkerSet[W]{changed: NewSignal()} }

// Members returns the present members. The caller must not change the slice.
func (c *WorkerSet[W]) Members() []W {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.members
}

// Set replaces the members. Those who stay keep running undisturbed.
func (c *WorkerSet[W]) Set(members []W) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = members
	c.changed.Notify()
}

// Run returns once ctx has ended and every member has stopped. A member that
// leaves has stopped before any that joins with the same Set starts.
func (c *WorkerSet[W]) Run(ctx context.Context) {
	running := map[W]func(){}
	for alive := true; alive; alive = Wait(ctx, c.changed, time.Time{}) {
		members := c.Members()
		for w, stop := range running {
			if !slices.Contains(members, w) {
				stop()
				delete(running, w)
			}
		}
		for _, w := range members {
			if running[w] == nil {
				running[w] = start(ctx, w)
			}
		}
	}
	for _, stop := range running {
		stop()
	}
}

func start[W Worker](ctx context.Context, w W) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() { w.Run(ctx) })
	return func() {
		cancel()
		wg.Wait()
	}
}
