package gate

import (
	"context"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// BreakerOptions are where Breakers report their changes.
type BreakerOptions struct {
	Rules   Rules
	Audit   Recorder
	Monitor Monitor
	Events  Publisher
	Log     zerolog.Logger
}

// Breakers are the circuit breakers, which refuse a chain for a while after it has
// broken its rules several times. The Gate counts the violations. Package host reads
// the breakers too, to explain why a Claude could not connect to its door.
type Breakers struct {
	BreakerOptions
	counts *violationCounts
}

// NewBreakers returns Breakers that are all closed. Close must follow.
func NewBreakers(o BreakerOptions) *Breakers {
	b := &Breakers{BreakerOptions: o}
	b.counts = &violationCounts{chains: map[string]*breaker{}, changed: b.report}
	return b
}

// Close stops the timers of the open breakers.
func (b *Breakers) Close() { b.counts.stop() }

// reset closes the breaker of every chain that a team is in, and forgets their violations.
func (b *Breakers) reset(team string) {
	for chain := range b.counts.list() {
		if slices.Contains(access.ParseChain(chain), team) {
			b.counts.close(chain)
		}
	}
}

// Check refuses a chain if a breaker that covers it is open. For a>b>c, those are
// the breakers of a, b and c, and of the chains a>b and a>b>c.
func (b *Breakers) Check(chain access.Chain) error {
	owner, until := b.openBreaker(chain)
	if until.IsZero() {
		return nil
	}
	return problem.New(problem.Forbidden,
		"the circuit breaker of %s is open after repeated violations; it closes in %s", owner, time.Until(until).Round(time.Second)).
		WithHint("to close it now, run \"iris team unblock %s\"", owner.Last())
}

// openBreaker returns the zero time if no breaker stops the chain.
func (b *Breakers) openBreaker(chain access.Chain) (owner access.Chain, until time.Time) {
	for i := range chain {
		for _, owner := range []access.Chain{chain[i : i+1], chain[:i+1]} {
			if until := b.counts.openUntil(owner.String()); !until.IsZero() {
				return owner, until
			}
		}
	}
	return nil, time.Time{}
}

// report records that a chain's breaker has opened or closed. The audit entry and
// the alert go under the chain's last team.
func (b *Breakers) report(name string, open bool) {
	team := access.ParseChain(name).Last()
	e := audit.Entry{Event: audit.EventBreakerClosed, SourceTeam: team, Result: audit.Success, Authenticated: true}
	if name != team {
		e.Chain = name
	}
	if open {
		e.Event, e.Result, e.Error = audit.EventBreakerOpen, audit.Failure, "repeated violations"
		b.Monitor.Raise(monitor.Alert{
			Name: monitor.BreakerOpen, Team: team, Severity: monitor.Critical, NoResponse: blamed(b.Rules, access.ParseChain(name)) != team,
			Summary: name + " broke its rules repeatedly, and is refused for " + breakerOpenFor.String(),
		})
		b.Log.Warn().Str("team", team).Str("chain", name).Msg("breaker opened")
	} else if !b.anyBreakerOpen(team) {
		b.Monitor.Resolve(monitor.BreakerOpen, team)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if err := b.Audit.AppendOrDefer(ctx, e); err != nil {
		b.Log.Error().Err(err).Msg("the breaker's change is not recorded yet")
	}
	b.Events.Publish(events.Event{Type: events.Changed, Team: team}, nil)
}

// anyBreakerOpen reports an open breaker of any chain that ends in the team.
func (b *Breakers) anyBreakerOpen(team string) bool {
	for chain, open := range b.counts.list() {
		if open && access.ParseChain(chain).Last() == team {
			return true
		}
	}
	return false
}

// blamed returns the name under which a paying chain's violations are reported.
// That is its last team, unless a remote team comes before that one. Then either
// could be at fault, so the name is the whole chain, which no automatic response
// acts on.
func blamed(rules Rules, payer access.Chain) string {
	if len(payer) > 1 && rules.HasRemote(payer[:len(payer)-1]) {
		return payer.String()
	}
	return payer.Last()
}
