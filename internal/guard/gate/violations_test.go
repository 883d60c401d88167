package gate

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestSecurityBreakerOpensAndClosesWithTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			mu      sync.Mutex
			changes []bool
		)
		b := &violationCounts{chains: map[string]*breaker{}, changed: func(_ string, open bool) {
			mu.Lock()
			defer mu.Unlock()
			changes = append(changes, open)
		}}
		defer b.stop()
		charge := func(times int) {
			for range times {
				b.add("team-inanna")
			}
		}
		want := func(when string, history ...bool) {
			t.Helper()
			synctest.Wait()
			mu.Lock()
			got := slices.Clone(changes)
			mu.Unlock()
			if open := !b.openUntil("team-inanna").IsZero(); !slices.Equal(got, history) || open != (len(history)%2 == 1) {
				t.Fatalf("%s: open is %t, after the changes %v", when, open, got)
			}
		}

		charge(4)
		time.Sleep(15 * time.Minute)
		charge(4)
		b.add("team-other")
		want("with the violations spread out")

		time.Sleep(14 * time.Minute)
		charge(1)
		want("at the fifth in 15 minutes", true)
		time.Sleep(15*time.Minute - time.Second)
		charge(10)
		want("just before its time is up", true)
		time.Sleep(time.Second)
		want("when its time is up", true, false)
		charge(4)
		want("with a clean slate", true, false)
	})
}

// As after a laptop's sleep: the wall clock has passed the breaker's end, and its timer has not fired.
func TestLookingAtAnExpiredBreakerChangesNothing(t *testing.T) {
	closings := 0
	expired := &breaker{openUntil: time.Now().Add(-time.Second), timer: time.NewTimer(time.Hour)}
	b := &violationCounts{chains: map[string]*breaker{"a": expired}, changed: func(string, bool) { closings++ }}
	if until := b.openUntil("a"); !until.IsZero() || closings != 0 {
		t.Fatalf("open until %v, after %d closings", until, closings)
	}
	if b.closeExpired(); closings != 1 || len(b.list()) != 0 {
		t.Errorf("%d closings left %v", closings, b.list())
	}
}
