package gate

import (
	"strconv"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// Budget is what is left of a rate limit.
type Budget struct {
	Limit        int64 `json:"limit"`
	Remaining    int64 `json:"remaining"`
	ResetAt      int64 `json:"resetAt"`                // Unix ms, as are the next two
	BlockedUntil int64 `json:"blockedUntil,omitempty"` // set while over the limit
	BreakerUntil int64 `json:"breakerUntil,omitempty"` // set while the breaker is open
}

// Budget returns the budget of a team, or of a chain of them, without spending any.
func (g *Gate) Budget(chain ...string) Budget {
	b := g.rates.tightest(chainQuotas(chain, g.Rules.Payer(chain), g.Config(), false))
	if _, until := g.Breakers.openBreaker(chain); !until.IsZero() {
		b.BreakerUntil = until.UnixMilli()
	}
	return b
}

// LentBudget is Budget for calls of lent tools. It is nil if there are no
// upstreams, or if such calls have no limit of their own.
func (g *Gate) LentBudget(chain ...string) *Budget {
	cfg := g.Config()
	if len(cfg.Upstreams) == 0 || cfg.Teams[access.Chain(chain).Last()].LentRateLimit.Points == 0 {
		return nil
	}
	return new(g.rates.tightest(chainQuotas(chain, g.Rules.Payer(chain), cfg, true)))
}

// Unblock clears the rate blocks and closes the breakers of a team, and of
// every chain that it is in.
func (g *Gate) Unblock(team string) {
	for _, lent := range []bool{false, true} {
		g.rates.unblock(chainQuota(access.Chain{team}, g.Config(), lent))
	}
	g.Breakers.reset(team)
}

// spend takes one request from each quota, or refuses the request. It sets the
// rate headers from the quota that has least left.
func (r *Request) spend(quotas ...quota) error {
	var least Budget
	for i, q := range quotas {
		b, ok := r.gate.rates.spend(q)
		if i == 0 || !ok || b.Remaining < least.Remaining {
			least = b
			r.setRateHeaders(b)
		}
		if !ok {
			r.gate.Monitor.RateLimited(blamed(r.gate.Rules, r.payer))
			wait := r.setRetryAfter(time.Until(time.UnixMilli(b.BlockedUntil)))
			over := problem.New(problem.Limited, "over the rate limit of %d requests in %s; try again in %d seconds", q.rate.Limit, q.rate.Period, wait)
			if len(q.chain) > 0 {
				over = over.WithHint(`to let it go on now, run "iris team unblock %s"; "iris config edit" changes its limit`, q.chain.Last())
			}
			return r.refuse(audit.EventRateLimited, over)
		}
	}
	return nil
}

func (r *Request) setCallRateHeaders() {
	if quotas := r.callQuotas(&Op{}); len(quotas) > 0 {
		r.setRateHeaders(r.gate.rates.tightest(quotas))
	}
}

func (r *Request) setRateHeaders(b Budget) {
	r.header["X-Ratelimit-Limit"] = []string{strconv.FormatInt(b.Limit, 10)}
	r.header["X-Ratelimit-Remaining"] = []string{strconv.FormatInt(b.Remaining, 10)}
	r.header["X-Ratelimit-Reset"] = []string{strconv.FormatInt(b.ResetAt/1000, 10)}
}

func (r *Request) setRetryAfter(d time.Duration) (seconds int64) {
	seconds = max(1, int64((d+time.Second-1)/time.Second))
	r.header.Set("Retry-After", strconv.FormatInt(seconds, 10))
	return seconds
}
