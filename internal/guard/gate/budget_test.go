package gate

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

var someChains = []string{
	"alpha", "beta", "inanna", "enki", "alpha>beta", "beta>alpha", "beta>inanna", "beta>inanna>alpha",
	"inanna>alpha", "inanna>beta", "inanna>enki", "inanna>alpha>inanna", "enki>alpha",
}

func TestSecurityViolationsAreChargedToTheChain(t *testing.T) {
	inanna := []string{"inanna", "beta>inanna", "beta>inanna>alpha", "inanna>alpha", "inanna>beta", "inanna>enki", "inanna>alpha>inanna"}
	for culprit, shutOut := range map[string][]string{
		"inanna":              inanna,
		"inanna>alpha":        inanna,
		"inanna>beta":         inanna,
		"inanna>alpha>inanna": inanna,
		"inanna>enki":         {"inanna>enki"},
		"alpha>beta":          {"alpha>beta"},
		"beta>inanna":         {"beta>inanna", "beta>inanna>alpha"},
	} {
		for _, violation := range []string{`{"fromTeam":"nobody"}`, `{"team":"vault"}`, `{"team":`} {
			w := newWorld(t)
			for range breakerThreshold {
				w.call(culprit, "look", violation)
			}
			for _, chain := range someChains {
				a, budget := w.call(chain, "look", "{}"), w.Budget(access.ParseChain(chain)...)
				if want := slices.Contains(shutOut, chain); (a.status != 200) != want || (budget.BreakerUntil != 0) != want {
					t.Errorf("after %s sent %s, %s gets %d %s", culprit, violation, chain, a.status, a.text)
				}
			}
			w.Unblock(access.ParseChain(culprit)[0])
			w.want(w.call(culprit, "look", "{}"), 200, "")
			if len(w.alerts.open) > 0 {
				t.Errorf("still open after an unblock: %v", w.alerts.open)
			}
		}
	}
}

func TestBreakerAlertLastsWhileAnyChainOfTheTeamIsShutOut(t *testing.T) {
	w := newWorld(t)
	for range breakerThreshold {
		w.call("alpha>enki", "look", "[]")
		w.call("beta>enki", "look", "[]")
	}
	if e := w.log.last(); e.SourceTeam != "enki" || e.Chain != "beta>enki" {
		t.Errorf("recorded %+v", e)
	}
	for _, team := range []string{"alpha", "beta"} {
		if !w.alerts.open[monitor.BreakerOpen+" enki"] {
			t.Fatalf("no alert, though the chain from %s is shut out", team)
		}
		w.Unblock(team)
	}
	if len(w.alerts.open) > 0 {
		t.Fatalf("still open: %v", w.alerts.open)
	}
}

func TestSecurityAWithdrawalIsNobodysViolation(t *testing.T) {
	w := newWorld(t)
	w.teamAccess["inanna"] = trust.TeamAccess{Disabled: true}
	for range breakerThreshold {
		w.want(w.call("inanna>alpha", "look", "{}"), 403, "may not make calls")
	}
	delete(w.teamAccess, "inanna")
	w.want(w.call("inanna>alpha", "look", "{}"), 200, "")
}

// However a guest spreads its calls over the teams that it can reach, it gets
// its own allowance, none of theirs, and no more from each than that team's rate.
func TestSecurityAGuestSpendsOnlyItsOwnRate(t *testing.T) {
	routes := []string{"inanna", "inanna>alpha", "inanna>alpha", "inanna>alpha", "inanna>beta", "inanna>alpha>beta", "inanna>inanna"}
	for seed := range uint64(20) {
		w, random, made, total := newWorld(t), rand.New(rand.NewPCG(seed, 0)), map[string]int{}, 0
		for range 45 {
			if route := routes[random.IntN(len(routes))]; w.call(route, "look", "{}").status == 200 {
				made[route]++
				total++
			}
		}
		if total != 20 || made["inanna>alpha"] > 12 || w.Budget("inanna").BlockedUntil == 0 || w.Budget("inanna", "beta").BlockedUntil == 0 {
			t.Fatalf("seed %d: inanna made %v, and has %+v", seed, made, w.Budget("inanna"))
		}
		for _, team := range []string{"alpha", "beta", "enki"} {
			if b := w.Budget(team); b.Remaining != b.Limit {
				t.Fatalf("seed %d: %s is left with %+v", seed, team, b)
			}
		}
		w.Unblock("inanna")
		w.want(w.call("inanna>alpha", "look", "{}"), 200, "")
	}
}

func TestRateLimitsEndAndSayWhen(t *testing.T) {
	w := newWorld(t)
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			caller string
			limit  int
			wait   string
		}{{"inanna", 20, "300"}, {"beta>alpha", 12, "61"}, {"enki", 20, "300"}, {"admin", 3, "901"}} {
			for range c.limit {
				w.want(w.call(c.caller, "look", "{}"), 200, "")
			}
			a := w.call(c.caller, "look", "{}")
			if a.status != 429 || a.header.Get("Retry-After") != c.wait || a.header.Get("X-Ratelimit-Remaining") != "0" {
				t.Fatalf("%s gets %d %v", c.caller, a.status, a.header)
			}
			w.want(w.call("admin", "revoke", "{}"), 200, "")
			if err := w.admit(as(c.caller)).Handshake(); err != nil {
				t.Fatalf("%s may not even list its tools: %v", c.caller, err)
			}
			time.Sleep(16 * time.Minute)
			if len(w.rates.blocked) > 1 {
				t.Fatalf("ended blocks are kept: %v", w.rates.blocked)
			}
		}
		w.want(w.call("inanna", "look", "{}"), 200, "")
	})
}
