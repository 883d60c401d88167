package monitortest

import (
	"context"
	"sync"
	"testing"
)

// Start calls run on a goroutine. The result stops it and waits, and is also
// called when the test ends.
func Start(t testing.TB, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		wg.Wait()
	}
	t.Cleanup(stop)
	return stop
}
