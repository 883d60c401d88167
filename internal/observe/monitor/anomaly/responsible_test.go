package anomaly

import (
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/audit"
)

func TestSecurityARemoteCallerLeavesAnotherTeamsHabitsAlone(t *testing.T) {
	cfg := &config.Config{Teams: map[string]config.Team{"alpha": {}, "inanna": {Remote: "i"}, "enki": {Remote: "e"}}}
	for chain, want := range map[string]string{"inanna>enki": "", "inanna>enki>alpha": "", "inanna>alpha": "inanna", "alpha>enki": "enki"} {
		if got := responsible(cfg, &audit.Entry{Chain: chain}); got != want {
			t.Errorf("a call of %s belongs to %q, want %q", chain, got, want)
		}
	}
}
