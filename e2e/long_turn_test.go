package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
)

func TestEveryViewFollowsALongTurnToItsEnd(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	r.Env = append(r.Env, "NO_COLOR=1")
	dir := r.Local("alpha")
	var steps []string
	for i := 1; i <= 70; i++ {
		file := filepath.Join(dir, fmt.Sprint(i))
		rig.Must(t, os.WriteFile(file, fmt.Appendf(nil, "page %d.\n%s", i, strings.Repeat(strings.Repeat("x", 999)+"\n", 8)), 0o600))
		steps = append(steps, model.Call("Read", rig.M{"file_path": file}))
	}
	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.click("a[href='#/teams/alpha']")
	tab.see(".conversation", "No messages yet")
	chat := r.Terminal("chat", "alpha")
	chat.Expect("Enter sends")

	tell := r.Terminal("tell", "alpha", model.Script(append(steps, ":hold end")...))
	tell.Expect("page 1.", "page 20.", "page 70.")
	chat.Expect("page 1.", "page 20.", "page 70.")
	tab.see(".transcript .result", "page 70.")
	report := r.Run("team", "report", "alpha")
	rig.Contains(t, report, "running", "page 1.", "steps were dropped here", "page 70.")
	rig.Lacks(t, report, "page 20.")

	r.Run("team", "cancel", "alpha")
	tab.see(".transcript .notice", "steps were dropped here")
}
