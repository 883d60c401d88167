package ops

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/team"
)

// startProgress sends progress notifications until stop is called, since clients
// give up on a silent call. obstacle says what the call is waiting for, or "".
func startProgress(call *gate.Call, obstacle func() string) (stop func()) {
	var (
		mu      sync.Mutex
		stopped bool
		timer   *time.Timer
		began   = time.Now()
	)
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(2*time.Second, func() {
		mu.Lock()
		defer mu.Unlock()
		if !stopped {
			waited := time.Since(began).Round(time.Second)
			call.Progress(waited.Seconds(), 0, cmp.Or(obstacle(), "still working after "+waited.String()))
			timer.Reset(min(waited, 10*time.Second))
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
	}
}

// awaitedKey is the context key under which a Slow operation notes the
// conversation that it is waiting on. Its progress can then name that
// conversation's pending approvals.
type awaitedKey struct{}

func noteAwaited(ctx context.Context, id team.ID) {
	if awaited, ok := ctx.Value(awaitedKey{}).(*atomic.Pointer[team.ID]); ok {
		awaited.Store(&id)
	}
}
