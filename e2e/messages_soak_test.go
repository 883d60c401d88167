package e2e

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// Claude gives up on a tool call that stays silent, and iris on a Claude that
// does. Neither may happen to a call that is only slow.
func TestFaultTenMinuteCall(t *testing.T) {
	if os.Getenv("IRIS_SOAK") != "1" {
		t.Skip("takes ten minutes; set IRIS_SOAK=1")
	}
	t.Parallel()
	r := rig.Real(t)
	r.Local("team-slow")
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-slow"))

	// In steps, since Claude retries a model that is silent for minutes.
	work := strings.Repeat(":sleep 1m\n:call get_date {}\n", 10)
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	reply, err := r.Command(ctx, "team", "tell", "inanna", model.Ask("team-slow", work)).CombinedOutput()
	rig.Contains(t, string(reply), `"status":"done"`)
	rig.Must(t, err)
	if calls := r.Audit("--team", "team-inanna"); len(calls) != 1 || calls[0].Result != "success" || calls[0].DurationMS < 600_000 {
		t.Fatalf("want one successful call, got %+v", calls)
	}
}
