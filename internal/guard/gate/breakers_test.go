package gate

import (
	"testing"

	"github.com/iris-teams/iris/internal/observe/monitor"
)

// blames notes who was held to answer for a refusal and for an open breaker.
type blames struct {
	Monitor
	refused string
	breaker monitor.Alert
}

func (b *blames) AuthzFailure(team, _ string) { b.refused = team }
func (b *blames) Raise(a monitor.Alert)       { b.breaker = a }

func TestSecurityARemoteCallerDrawsNoResponseOntoAnotherTeam(t *testing.T) {
	for chain, want := range map[string]string{"inanna>enki": "inanna>enki", "inanna>alpha": "inanna", "alpha>enki": "enki", "enki": "enki"} {
		w := newWorld(t)
		b := &blames{Monitor: w.Monitor}
		w.Monitor, w.Breakers.Monitor = b, b
		for range breakerThreshold {
			w.call(chain, "look", `{"fromTeam":"nobody"}`)
		}
		if b.refused != want || b.breaker.Name != monitor.BreakerOpen || b.breaker.NoResponse != (want == "inanna>enki") {
			t.Errorf("%s: %s is blamed, with the alert %+v", chain, b.refused, b.breaker)
		}
	}
}
