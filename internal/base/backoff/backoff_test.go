package backoff

import (
	"math"
	"testing"
	"time"
)

func TestPauseDoublesUpToItsLimit(t *testing.T) {
	s := Schedule{First: time.Second, Max: 5 * time.Second}
	for failures, seconds := range map[int]time.Duration{-1: 1, 0: 1, 1: 1, 2: 2, 3: 4, 4: 5, 64: 5, math.MaxInt: 5} {
		if got := s.Pause(failures); got != seconds*time.Second {
			t.Errorf("after %d failures: got %s, want %ds", failures, got, seconds)
		}
	}
}
