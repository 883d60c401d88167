package gate

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/ulule/limiter/v3"
	"github.com/ulule/limiter/v3/drivers/store/memory"

	"github.com/iris-teams/iris/internal/config"
)

// handshakesPerMinute is the least that each process or identity is allowed of
// the requests that call no tool.
const handshakesPerMinute = 600

// quota is one rate limit, and whose it is.
type quota struct {
	key   string
	rate  limiter.Rate
	block time.Duration // how long going over shuts the caller out; 0 for the rest of the window
}

func teamQuota(team string, cfg *config.Config) quota {
	l := cfg.Teams[team].RateLimit
	return quota{
		key:   "team:" + team,
		rate:  limiter.Rate{Limit: int64(l.Points), Period: time.Duration(l.Duration) * time.Second},
		block: time.Duration(l.BlockDuration) * time.Second,
	}
}

// callQuota returns the limit on a caller's operations, or false for none.
func callQuota(c *Caller, op *Op, cfg *config.Config) (quota, bool) {
	l := cfg.API.RateLimit
	switch {
	case !c.IsOperator():
		return teamQuota(c.Chain.Last(), cfg), true
	case c.Local || !l.Enabled || (op.Effect == Withdraws && c.Grants.Has(op.Permission)):
		return quota{}, false
	case op.Name == ScrapeOp:
		return handshakeQuota(c, cfg), true
	}
	q := quota{key: "operator:" + c.RateKey, rate: limiter.Rate{Limit: int64(cmp.Or(c.MaxRequests, l.MaxRequests)), Period: l.WindowMS.D()}}
	if c.Budget > 0 {
		q.key, q.rate = "budget:"+c.RateKey, limiter.Rate{Limit: int64(c.Budget), Period: time.Minute}
	}
	return q, true
}

// ScrapeOp is the operation behind /metrics. It counts as a handshake, so that
// a scraper never uses up its identity's calls.
const ScrapeOp = "metrics_scrape"

func handshakeQuota(c *Caller, cfg *config.Config) quota {
	limit := max(handshakesPerMinute, c.MaxRequests, cfg.Teams[c.Chain.Last()].RateLimit.Points)
	return quota{key: "handshake:" + cmp.Or(c.RateKey, c.Binding, c.Chain.Last()), rate: limiter.Rate{Limit: int64(limit), Period: time.Minute}}
}

// rates adds a block period to limiter's fixed windows.
type rates struct {
	store limiter.Store

	mu      sync.Mutex
	blocked map[string]time.Time // only teams' quotas block, which bounds this
}

func newRates() *rates {
	return &rates{
		store:   memory.NewStoreWithOptions(limiter.StoreOptions{CleanUpInterval: 5 * time.Minute}),
		blocked: map[string]time.Time{},
	}
}

// spend takes one from the quota, or reports that it is used up.
func (r *rates) spend(q quota) (Budget, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if b, blocked := r.blockedBudget(q); blocked {
		return b, false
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
	if q.block > 0 {
		r.blocked[q.key] = time.Now().Round(0).Add(q.block)
		b, _ = r.blockedBudget(q)
	}
	return b, false
}

func (r *rates) peek(q quota) Budget {
	r.mu.Lock()
	defer r.mu.Unlock()
	if b, blocked := r.blockedBudget(q); blocked {
		return b
	}
	state, _ := r.store.Peek(context.Background(), q.key, q.rate)
	return budgetOf(q, state)
}

// blockedBudget needs r.mu. A block that has ended starts a fresh window.
func (r *rates) blockedBudget(q quota) (Budget, bool) {
	until, ok := r.blocked[q.key]
	if latest := time.Now().Round(0).Add(q.block); until.After(latest) { // the clock went back
		until, r.blocked[q.key] = latest, latest
	}
	if ok && !time.Now().Before(until) {
		r.resetLocked(q)
		ok = false
	}
	return Budget{Limit: q.rate.Limit, ResetAt: until.UnixMilli(), BlockedUntil: until.UnixMilli()}, ok
}

func (r *rates) reset(q quota) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.resetLocked(q)
}

func (r *rates) resetLocked(q quota) {
	delete(r.blocked, q.key)
	_, _ = r.store.Reset(context.Background(), q.key, q.rate) // the memory store never fails
}

func budgetOf(q quota, state limiter.Context) Budget {
	return Budget{Limit: q.rate.Limit, Remaining: state.Remaining, ResetAt: state.Reset * 1000}
}
