package monitor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/observe/monitor/loop"
)

// rule is one of the rules in alerts/reverse-mcp.yml; a test compares the two.
// It fires once its condition has held for a time. For all but tunnelDown, the
// condition is that a team had more than limit events within window.
type rule struct {
	name     string
	severity Severity
	holdFor  time.Duration
	limit    int
	window   time.Duration
	events   string // what they are called in the summary
}

var (
	authFailureSpike = rule{"ReverseMcpAuthFailureSpike", Warning, 2 * time.Minute, 30, 5 * time.Minute, "failed authentications"}
	authzViolations  = rule{"ReverseMcpAuthzViolations", Warning, 0, 5, 15 * time.Minute, "calls refused by its rules"}
	rateLimitAbuse   = rule{"ReverseMcpRateLimitAbuse", Critical, 0, 3, 10 * time.Minute, "calls over its rate limit"}
	tunnelDown       = rule{name: "ReverseMcpTunnelDown", severity: Warning, holdFor: 5 * time.Minute}
)

func (r *rule) alert(team string) Alert {
	summary := fmt.Sprintf("%s had more than %d %s in %.0f minutes", team, r.limit, r.events, r.window.Minutes())
	if r == &tunnelDown {
		summary = fmt.Sprintf("the tunnel of %s has been down for %.0f minutes", team, r.holdFor.Minutes())
	}
	return Alert{Name: r.name, Team: team, Severity: r.severity, Summary: summary}
}

// evaluationPause is the least time between evaluations, however often the state
// changes.
const evaluationPause = 250 * time.Millisecond

type watchKey struct {
	rule *rule
	team string
}

// watch is one rule's progress for one team. Its times are monotonic, so hours
// for which the machine slept do not count as hours with the tunnel down.
type watch struct {
	recent []time.Time // the last limit+1 events, which is all that the condition needs
	since  time.Time   // when the condition began to hold; zero if it does not
	until  time.Time   // when it ends without more events; zero for a tunnel
	firing bool
}

// evaluator fires and resolves the rules. It does not poll: it works out when the
// next condition starts or ends, and sleeps until then.
type evaluator struct {
	alerts  *alertSet
	changed loop.Signal

	mu      sync.Mutex
	watches map[watchKey]*watch
}

func (e *evaluator) record(r *rule, team string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now, key := time.Now(), watchKey{r, team}
	w := e.watches[key]
	if w == nil {
		// Chains come and go, so watches with nothing left in their window are dropped.
		maps.DeleteFunc(e.watches, func(k watchKey, old *watch) bool {
			return k.rule == r && old.since.IsZero() && now.Sub(old.recent[len(old.recent)-1]) > r.window
		})
		w = &watch{}
		e.watches[key] = w
	}
	if len(w.recent) > r.limit {
		w.recent = slices.Delete(w.recent, 0, 1)
	}
	w.recent = append(w.recent, now)
	until := w.recent[0].Add(r.window)
	if len(w.recent) <= r.limit || !now.Before(until) {
		return
	}
	if w.since.IsZero() || now.After(w.until) {
		w.since = now
		e.changed.Notify()
	}
	w.until = until
	if w.firing {
		e.alerts.responder.occurred(r.alert(team))
	}
}

func (e *evaluator) forget(team string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	maps.DeleteFunc(e.watches, func(key watchKey, _ *watch) bool { return key.team == team })
}

func (e *evaluator) run(ctx context.Context, state func() State) {
	for {
		next := e.evaluate(state())
		if !loop.Sleep(ctx, evaluationPause) || !loop.Wait(ctx, e.changed, next) {
			return
		}
	}
}

// evaluate raises and resolves, and returns when it is next needed, if ever.
func (e *evaluator) evaluate(state State) (next time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	e.watchTunnels(state, now)
	for key, w := range e.watches {
		fireAt := w.since.Add(key.rule.holdFor)
		switch {
		case w.since.IsZero():
		case !w.until.IsZero() && !now.Before(w.until):
			if w.firing {
				e.alerts.resolve(alertKey{key.rule.name, key.team})
			}
			w.since, w.firing = time.Time{}, false
		case !w.firing && now.Before(fireAt):
			next = loop.Earliest(next, loop.Earliest(fireAt, w.until))
		default:
			if !w.firing {
				e.alerts.open(key.rule.alert(key.team), untilResolved)
			}
			w.firing, next = true, loop.Earliest(next, w.until)
		}
	}
	return next
}

// watchTunnels keeps a watch for exactly the tunnels that are wanted and down.
func (e *evaluator) watchTunnels(state State, now time.Time) {
	down := map[string]bool{}
	for _, team := range state.Teams {
		key := watchKey{&tunnelDown, team.Name}
		switch {
		case team.TunnelUp:
			e.alerts.resolve(alertKey{tunnelDown.name, team.Name}) // it may date from before a restart
		case team.TunnelWanted:
			down[team.Name] = true
			if e.watches[key] == nil {
				e.watches[key] = &watch{since: now}
			}
		}
	}
	for key := range e.watches {
		if key.rule == &tunnelDown && !down[key.team] {
			delete(e.watches, key)
			e.alerts.resolve(alertKey{tunnelDown.name, key.team})
		}
	}
}
