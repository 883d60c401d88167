package gate

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestOverlappingRequestsAreSpacedOnlyWhenContended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns := &pacer{teams: map[string]*teamPace{}}
		burst := func(team string, n int) time.Duration {
			began := time.Now()
			defer turns.take(t.Context(), team)()
			var wg sync.WaitGroup
			for range n - 1 {
				wg.Go(func() { turns.take(t.Context(), team)() })
			}
			wg.Wait()
			return time.Since(began)
		}
		if waited := burst("loud", 10) + burst("quiet", 1) + burst("quiet", 1); waited != 0 {
			t.Errorf("a team that was alone, or made one request at a time, waited %s", waited)
		}
		if waited := burst("loud", 10); waited != 8*requestSpacing {
			t.Errorf("a contended burst took %s", waited)
		}
		time.Sleep(contendedFor)
		if waited := burst("loud", 10); waited != 0 || len(turns.teams) != 0 {
			t.Errorf("alone again, it waited %s, and %d queues are left", waited, len(turns.teams))
		}
	})
}
