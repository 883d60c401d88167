package e2e

import (
	"os"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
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
	r.Settings(rig.M{"responseTimeout": "11m"}) // the scripted model says nothing while it sleeps
	r.Local("team-slow")
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("send_message", "team-slow"))

	reply, err := r.Command(t.Context(), "team", "tell", "inanna", ":ask team-slow :sleep 10m").CombinedOutput()
	rig.Contains(t, string(reply), `"status":"done"`)
	rig.Must(t, err)
	if calls := r.Audit("--team", "team-inanna"); len(calls) != 1 || calls[0].Result != "success" {
		t.Fatalf("want one successful call, got %+v", calls)
	}
}
