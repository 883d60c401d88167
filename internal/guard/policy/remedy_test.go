package policy

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

func TestSecurityRemedyNamesOnlyWhatWasAskedFor(t *testing.T) {
	p, n := newPolicy(t)
	n.teamAccess = map[string]trust.TeamAccess{"near": {Team: "near", Strict: true}}
	far := access.Member{Name: "far", Rules: access.Rules{
		AllowedTools: []string{"send_message", "get_*"}, DeniedTools: []string{"get_logs"}, DeniedTargets: []string{"prod*"},
	}}
	near := access.Member{Name: "near", Rules: access.Rules{AllowedTools: []string{"*"}, AllowedTargets: []string{"*"}}}
	for req, want := range map[access.Request]string{
		{Tool: "team_wake"}:                   `to allow it, run "iris team allow far --tool team_wake"`,
		{Tool: "get_logs"}:                    `to allow it, run "iris team allow far --tool get_logs"`,
		{Tool: "send_message", Target: "web"}: `to allow it, run "iris team allow far --target web"`,
		{Target: "production"}:                `to allow it, narrow that rule of far with "iris config edit"`,
		{Tool: "*"}:                           "",
		{Target: "web; touch x"}:              "",
		{Tool: "--json"}:                      "",
	} {
		if got := p.Remedy(access.Decide([]access.Member{far, near}, req), req); got != want {
			t.Errorf("%+v: got %q, want %q", req, got, want)
		}
	}
	near.Strict = true
	req := access.Request{Tool: "send_message"}
	if got, want := p.Remedy(access.Decide([]access.Member{near}, req), req), `to allow it, run "iris enable-reverse-mcp near"`; got != want {
		t.Errorf("in strict mode: got %q, want %q", got, want)
	}
}

func TestSecurityAHintGivesBackNoMoreThanWasTaken(t *testing.T) {
	const lift = `"iris lockdown --lift inanna"`
	for _, c := range []struct {
		state              trust.TeamAccess
		conversation, want string
	}{
		{trust.TeamAccess{LockedDown: true, RevokedAt: 1}, "inanna", lift},
		{trust.TeamAccess{LockedDown: true, RevokedAt: 1}, "inanna>alpha", lift},
		{trust.TeamAccess{LockedDown: true, Disabled: true, TunnelKilled: true}, "inanna", lift},
		{trust.TeamAccess{LockedDown: true, Disabled: true, TunnelKilled: true}, "inanna>alpha", lift},
		{trust.TeamAccess{RevokedAt: 1}, "inanna", `"iris rotate-key inanna"`},
		{trust.TeamAccess{TunnelKilled: true}, "inanna", `"iris team wake inanna"`},
		{trust.TeamAccess{Disabled: true, Strict: true}, "inanna>alpha", `"iris enable-reverse-mcp inanna --strict"`},
	} {
		p, n := newPolicy(t)
		c.state.Team = "inanna"
		n.teamAccess = map[string]trust.TeamAccess{"inanna": c.state}
		hint := problem.Hint(p.Allow(t.Context(), conversation(c.conversation), "send_message"))
		if !strings.HasSuffix(hint, c.want) || strings.Count(hint, `"iris `) != 1 {
			t.Errorf("%s with %+v: got %q, want %s", c.conversation, c.state, hint, c.want)
		}
	}
}
