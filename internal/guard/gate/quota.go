package gate

import (
	"cmp"
	"time"

	"github.com/ulule/limiter/v3"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// handshakesPerMinute is the lowest limit, for each process or identity, on
// requests that call no tool.
const handshakesPerMinute = 600

// quota is one rate limit, and whose it is.
type quota struct {
	key      string
	chain    access.Chain // empty unless it limits a chain's calls
	rate     limiter.Rate
	blockFor time.Duration // how long going over shuts the caller out; 0 for the rest of the window
}

// chainQuota returns a chain's own quota, at the rate that is configured for its
// last team. Calls of lent tools have a separate quota, unless that team has one
// limit for all calls.
func chainQuota(chain access.Chain, cfg *config.Config, lent bool) quota {
	t := cfg.Teams[chain.Last()]
	kind, l := "team:", t.RateLimit
	if lent && t.LentRateLimit.Points > 0 {
		kind, l = "lent:", t.LentRateLimit
	}
	return quota{
		key: kind + chain.String(), chain: chain,
		rate:     limiter.Rate{Limit: int64(l.Points), Period: time.Duration(l.Duration) * time.Second},
		blockFor: time.Duration(l.BlockDuration) * time.Second,
	}
}

// chainQuotas returns the chain's own quota and its payer's. With both, a remote
// team gains no calls by having other teams make them.
func chainQuotas(chain, payer access.Chain, cfg *config.Config, lent bool) []quota {
	if len(payer) == len(chain) {
		return []quota{chainQuota(chain, cfg, lent)}
	}
	return []quota{chainQuota(chain, cfg, lent), chainQuota(payer, cfg, lent)}
}

// callQuotas returns the limits that an operation counts against, if any.
func (r *Request) callQuotas(op *Op) []quota {
	c, l := r.Caller, r.cfg.API.RateLimit
	switch {
	case !c.IsOperator():
		return chainQuotas(c.Chain, r.payer, r.cfg, op.Lent)
	case c.Local || !l.Enabled || (op.Effect == access.Withdraws && c.Grants.Has(op.Permission)):
		return nil
	case op.Name == access.ScrapeOp:
		return []quota{handshakeQuota(c, r.cfg)}
	}
	q := quota{key: "operator:" + c.RateKey, rate: limiter.Rate{Limit: int64(cmp.Or(c.MaxRequests, l.MaxRequests)), Period: l.WindowMS.D()}}
	if c.RequestsPerMinute > 0 {
		q.key, q.rate = "budget:"+c.RateKey, limiter.Rate{Limit: int64(c.RequestsPerMinute), Period: time.Minute}
	}
	return []quota{q}
}

func handshakeQuota(c *Caller, cfg *config.Config) quota {
	limit := max(handshakesPerMinute, c.MaxRequests, cfg.Teams[c.Chain.Last()].RateLimit.Points)
	return quota{key: "handshake:" + cmp.Or(c.RateKey, c.Binding, c.Chain.Last()), rate: limiter.Rate{Limit: int64(limit), Period: time.Minute}}
}
