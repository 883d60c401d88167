package ops

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/team"
)

func TestWhatAnUnattendedClaudeIsSaidToDo(t *testing.T) {
	ask, yes := config.Team{GrantPermission: "ask"}, config.Team{GrantPermission: "yes"}
	for _, c := range []struct {
		team        config.Team
		autonomy    team.Autonomy
		words, hint string
	}{
		{yes, team.Autonomy{Answer: claude.Yes}, "", ""},
		{ask, team.Autonomy{Answer: claude.Yes}, "", ""},
		{ask, team.Autonomy{Mode: "bypassPermissions"}, "", ""},
		{config.Team{GrantPermission: "ask", PermissionMode: "dontAsk"}, team.Autonomy{}, "", ""},
		{ask, team.Autonomy{Mode: "acceptEdits"}, "will stop at its first approval", "set its grantPermission to yes"},
		{ask, team.Autonomy{Mode: "auto", Asking: true}, "is waiting for an approval", "set its grantPermission to yes"},
		{yes, team.Autonomy{HooksOff: true}, "will stop at its first approval", "disableAllHooks"},
		{yes, team.Autonomy{}, "will stop at its first approval", "does not have its grantPermission"},
		{yes, team.Autonomy{Screened: true, Mode: "bypassPermissions"}, "will stop at its first tool call", "another team"},
	} {
		got := outlookOf(c.team, c.autonomy)
		if got.words != c.words || (got.stopsAt == "") != (c.words == "") || !strings.Contains(got.hint, c.hint) {
			t.Errorf("with %s and %+v, the outlook is %+v", c.team.GrantPermission, c.autonomy, got)
		}
	}
}
