package gate

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	breakerThreshold = 5
	breakerWindow    = 15 * time.Minute
	breakerOpenFor   = 15 * time.Minute
)

// violationCounts counts each chain's recent violations, and holds its breaker
// open for a while once there are too many.
type violationCounts struct {
	changed func(chain string, open bool) // called without mu

	mu     sync.Mutex
	chains map[string]*breaker // by access.Chain.String
}

type breaker struct {
	violations []time.Time
	openUntil  time.Time // zero while closed
	timer      *time.Timer
}

// add counts a violation.
func (b *violationCounts) add(chain string) {
	now := time.Now().Round(0) // the wall clock, which runs on while a laptop sleeps
	b.mu.Lock()
	t := b.chains[chain]
	if t == nil {
		maps.DeleteFunc(b.chains, func(_ string, old *breaker) bool {
			return old.openUntil.IsZero() && now.Sub(old.violations[len(old.violations)-1]) >= breakerWindow
		})
		t = &breaker{}
		b.chains[chain] = t
	}
	opens := false
	if t.openUntil.IsZero() {
		t.violations = slices.DeleteFunc(t.violations, func(at time.Time) bool { return now.Sub(at) >= breakerWindow })
		t.violations = append(t.violations, now)
		if opens = len(t.violations) >= breakerThreshold; opens {
			t.openUntil = now.Add(breakerOpenFor)
			t.timer = time.AfterFunc(breakerOpenFor, func() { b.close(chain) })
		}
	}
	b.mu.Unlock()
	if opens {
		b.changed(chain, true)
	}
}

// openUntil returns the zero time for a breaker that is closed, or due to close.
func (b *violationCounts) openUntil(chain string) time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if t := b.chains[chain]; t != nil && !t.openUntil.IsZero() && time.Now().Before(t.openUntil) {
		return t.openUntil
	}
	return time.Time{}
}

// closeExpired closes the breakers whose time is up. Their timers would do so too,
// but a timer stands still while a laptop sleeps.
func (b *violationCounts) closeExpired() {
	var expired []string
	b.mu.Lock()
	for chain, t := range b.chains {
		if !t.openUntil.IsZero() && !time.Now().Before(t.openUntil) {
			expired = append(expired, chain)
		}
	}
	b.mu.Unlock()
	for _, chain := range expired {
		b.close(chain)
	}
}

// close closes a chain's breaker. It also forgets the chain's violations.
func (b *violationCounts) close(chain string) {
	b.mu.Lock()
	t := b.chains[chain]
	delete(b.chains, chain)
	b.mu.Unlock()
	if t != nil && t.timer != nil {
		t.timer.Stop()
		b.changed(chain, false)
	}
}

// list returns the chains that have violations, and for each whether its breaker is open.
func (b *violationCounts) list() map[string]bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	open := make(map[string]bool, len(b.chains))
	for chain, t := range b.chains {
		open[chain] = !t.openUntil.IsZero()
	}
	return open
}

func (b *violationCounts) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, t := range b.chains {
		if t.timer != nil {
			t.timer.Stop()
		}
	}
}
