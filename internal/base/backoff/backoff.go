// Package backoff says how long to pause before trying again what keeps failing.
package backoff

import "time"

// A Schedule is a series of pauses that starts at First and doubles up to Max. It
// holds no state: the caller counts its failures, and does its own waiting.
type Schedule struct{ First, Max time.Duration }

// Pause returns the pause that follows that many failures in a row. For 1 or fewer, it is First.
func (s Schedule) Pause(failures int) time.Duration {
	pause := s.First
	for ; failures > 1 && pause < s.Max; failures-- {
		pause *= 2
	}
	return min(pause, s.Max)
}
