package gate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ulule/limiter/v3"
	"github.com/ulule/limiter/v3/drivers/store/memory"
)

// rates counts requests in the limiter library's fixed windows. It adds a block
// period: a chain that goes over its limit is refused for that long.
type rates struct {
	store limiter.Store

	mu      sync.Mutex
	blocked map[string]block // the chains that are over their limits, by their quotas' keys
}

// block is a quota that has been exceeded, and when it may be used again.
type block struct {
	quota
	until time.Time
}

func newRates() *rates {
	return &rates{
		store:   memory.NewStoreWithOptions(limiter.StoreOptions{CleanUpInterval: 5 * time.Minute}),
		blocked: map[string]block{},
	}
}

// spend takes one from the quota, or reports that it is used up.
func (r *rates) spend(q quota) (Budget, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.updateBlock(q)
	if until, blocked := r.blockEnd(q); blocked {
		return blockedBudget(q, until), false
	}
	state, err := r.store.Get(context.Background(), q.key, q.rate)
	if time.Until(time.Unix(state.Reset, 0)) > q.rate.Period { // the clock went back
		r.resetLocked(q)
		state, err = r.store.Get(context.Background(), q.key, q.rate)
	}
	b := budgetOf(q, state)
	if err == nil && !state.Reached {
		return b, true
	}
	b.BlockedUntil = b.ResetAt + 1000 // limiter rounds down to the second
	if len(q.chain) == 0 {
		return b, false
	}
	r.blocked[q.key] = block{q, time.UnixMilli(b.BlockedUntil)}
	if q.blockFor > 0 {
		r.blocked[q.key] = block{q, time.Now().Round(0).Add(q.blockFor)}
		b = blockedBudget(q, r.blocked[q.key].until)
	}
	return b, false
}

// dropEndedBlocks forgets the blocks whose time is up.
func (r *rates) dropEndedBlocks() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, b := range r.blocked {
		if b.blockFor > 0 {
			r.updateBlock(b.quota)
		} else if time.Now().After(b.until) {
			delete(r.blocked, key)
		}
	}
}

// tightest returns the budget, among those of the quotas, that will run out first.
func (r *rates) tightest(quotas []quota) Budget {
	least := r.peek(quotas[0])
	for _, q := range quotas[1:] {
		if b := r.peek(q); b.Remaining < least.Remaining || b.BlockedUntil > least.BlockedUntil {
			least = b
		}
	}
	return least
}

// peek returns what is left of a quota, and changes nothing.
func (r *rates) peek(q quota) Budget {
	r.mu.Lock()
	defer r.mu.Unlock()
	until, blocked := r.blockEnd(q)
	switch {
	case blocked && time.Now().Before(until):
		return blockedBudget(q, until)
	case blocked: // the block has ended, so the next call starts a fresh window
		return budgetOf(q, limiter.Context{Remaining: q.rate.Limit, Reset: time.Now().Add(q.rate.Period).Unix()})
	}
	state, _ := r.store.Peek(context.Background(), q.key, q.rate)
	return budgetOf(q, state)
}

// blockEnd returns when a quota's block period ends, which may be in the past. A
// quota that has no block period is limited by its window alone. It needs r.mu.
func (r *rates) blockEnd(q quota) (until time.Time, blocked bool) {
	b, ok := r.blocked[q.key]
	if !ok || b.blockFor == 0 {
		return time.Time{}, false
	}
	if latest := time.Now().Round(0).Add(q.blockFor); b.until.After(latest) { // the clock went back
		return latest, true
	}
	return b.until, true
}

// updateBlock stores what blockEnd says. If the block has ended, it starts a fresh
// window. It needs r.mu.
func (r *rates) updateBlock(q quota) {
	if until, blocked := r.blockEnd(q); blocked && time.Now().Before(until) {
		r.blocked[q.key] = block{r.blocked[q.key].quota, until}
	} else if blocked {
		r.resetLocked(q)
	}
}

func blockedBudget(q quota, until time.Time) Budget {
	return Budget{Limit: q.rate.Limit, ResetAt: until.UnixMilli(), BlockedUntil: until.UnixMilli()}
}

// unblock resets a team's own quota, and the exceeded quotas of all the chains
// that it is in.
func (r *rates) unblock(own quota) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.resetLocked(own)
	for _, b := range r.blocked {
		if slices.Contains(b.chain, own.chain.Last()) {
			r.resetLocked(b.quota)
		}
	}
}

func (r *rates) resetLocked(q quota) {
	delete(r.blocked, q.key)
	_, _ = r.store.Reset(context.Background(), q.key, q.rate) // the memory store never fails
}

func budgetOf(q quota, state limiter.Context) Budget {
	return Budget{Limit: q.rate.Limit, Remaining: state.Remaining, ResetAt: state.Reset * 1000}
}
