package gate

import (
	"slices"
	"sync"
	"time"
)

const (
	breakerThreshold = 5
	breakerWindow    = 15 * time.Minute
	breakerOpenFor   = 15 * time.Minute
)

// breakers shut out teams that keep breaking their rules.
type breakers struct {
	changed func(team string, open bool) // called without mu

	mu    sync.Mutex
	teams map[string]*breaker
}

type breaker struct {
	violations []time.Time
	openUntil  time.Time // zero while closed
	timer      *time.Timer
}

// charge counts a violation.
func (b *breakers) charge(team string) {
	now := time.Now().Round(0) // the wall clock, which runs on while a laptop sleeps
	b.mu.Lock()
	t := b.teams[team]
	if t == nil {
		t = &breaker{}
		b.teams[team] = t
	}
	opens := false
	if t.openUntil.IsZero() {
		t.violations = slices.DeleteFunc(t.violations, func(at time.Time) bool { return now.Sub(at) >= breakerWindow })
		t.violations = append(t.violations, now)
		if opens = len(t.violations) >= breakerThreshold; opens {
			t.openUntil = now.Add(breakerOpenFor)
			t.timer = time.AfterFunc(breakerOpenFor, func() { b.close(team) })
		}
	}
	b.mu.Unlock()
	if opens {
		b.changed(team, true)
	}
}

// openUntil returns the zero time for a closed breaker.
func (b *breakers) openUntil(team string) (until time.Time) {
	b.mu.Lock()
	if t := b.teams[team]; t != nil {
		until = t.openUntil
	}
	b.mu.Unlock()
	if !until.IsZero() && !time.Now().Before(until) {
		b.close(team)
		return time.Time{}
	}
	return until
}

// close also forgets the team's violations.
func (b *breakers) close(team string) {
	b.mu.Lock()
	t := b.teams[team]
	delete(b.teams, team)
	b.mu.Unlock()
	if t != nil && t.timer != nil {
		t.timer.Stop()
		b.changed(team, false)
	}
}

func (b *breakers) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range b.teams {
		if t.timer != nil {
			t.timer.Stop()
		}
	}
}
