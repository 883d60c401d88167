package checkup

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
)

func TestSecurityARuleThatMatchesNothingGetsANotice(t *testing.T) {
	const lending = "upstreams: {Notes: {command: notes}}\n"
	for _, tc := range []struct{ before, rules, want string }{
		{"", `deniedTools: [sesion_delete]`, `deniedTools: "sesion_delete" matches no tool; the nearest is session_delete`},
		{"", `allowedTools: ["teem_*"]`, `allowedTools: "teem_*" matches no tool`},
		{"", `allowedTools: [Get_Date]`, "the nearest is get_date"},
		{"", `deniedTools: [Session_Delete]`, "the nearest is session_delete"},
		{lending, `deniedTools: [notes__write]`, "no upstream of that name"},
		{lending, `allowedTools: ["teem_*"]`, "matches no tool"},
		{"", `allowedTools: [key_generate]`, "matches no tool"},
		{lending, `deniedTools: [note__write]`, "no upstream of that name"},
		{"", `allowedTools: [send_message]`, "allowedTargets: names no team"},
		{"", `allowedTargets: [alpah]`, `there is no team "alpah"`},
		{"", `allowedTools: ["*", team_launch, mcp__iris__get_date], deniedTools: [session_delete], allowedTargets: [alpha, "team-later-*"]`, ""},
		{lending, `allowedTools: [Notes__read, "*__list", "Notes*"], deniedTools: ["Notes__write*"]`, ""},
	} {
		home := t.TempDir()
		cfg, err := config.Parse([]byte(tc.before+"teams: {team-alpha: {path: /app, reverseMcpPermissions: {"+tc.rules+"}}}"), home+"/config.yaml", home)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(Notices(cfg), "\n"); !strings.Contains(got, tc.want) || (got == "") != (tc.want == "") {
			t.Errorf("%s: got %q, want %q", tc.rules, got, tc.want)
		}
	}
}
