package auth

import "time"

// wallClock drops the monotonic reading, which stands still while a laptop
// sleeps and would keep last night's cache entries fresh.
func wallClock() time.Time { return time.Now().Round(0) }

// within reports whether less than d has passed since at. A clock that was set
// back counts as more.
func within(at time.Time, d time.Duration) bool {
	age := wallClock().Sub(at)
	return age >= 0 && age < d
}

// passed reports whether a deadline has come. The zero time never does.
func passed(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }
