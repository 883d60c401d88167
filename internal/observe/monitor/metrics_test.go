package monitor

import (
	"fmt"
	"io"
	"os/exec"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/testbed"
)

func (f *fixture) scrape(team string) string {
	var text strings.Builder
	testbed.Must(f.t, f.WriteMetrics(&text, team, f.look(), []string{"team_wake"}))
	return text.String()
}

func busyFixture(t *testing.T) *fixture {
	f := newFixture(t, teams("team-a", "team-b", "team-c"))
	f.setTeams(
		TeamState{Name: "team-a", TunnelWanted: true, TunnelUp: true, Processes: 1, Queued: 2, CostUSD: 0.25, InputTokens: 7, OutputTokens: 9},
		TeamState{Name: "team-b", TunnelWanted: true}, TeamState{Name: "team-c"})
	f.Request("team-a", "team_wake", true, 250*time.Millisecond)
	f.Request("team-a", "team_wake", true, 500*time.Millisecond)
	f.Request("team-a", "get_logs", false, 0)
	f.AuthzFailure("team-a", "get_logs")
	f.AuthFailure("team-a", "invalid_key")
	f.RateLimited("team-a")
	return f
}

func TestExposition(t *testing.T) {
	f := busyFixture(t)
	text := f.scrape("")
	for line := range strings.Lines(`iris_reverse_mcp_requests_total{result="success",team="team-a",tool="team_wake"} 2
iris_reverse_mcp_requests_total{result="failure",team="team-a",tool="get_logs"} 1
iris_reverse_mcp_auth_failures_total{reason="invalid_key",team="team-a"} 1
iris_reverse_mcp_auth_failures_total{reason="invalid_key",team="team-b"} 0
iris_reverse_mcp_auth_failures_total{reason="invalid_key",team="operator"} 0
iris_reverse_mcp_authz_failures_total{team="team-a",tool="get_logs"} 1
iris_reverse_mcp_authz_failures_total{team="team-b",tool="team_wake"} 0
iris_reverse_mcp_rate_limit_violations_total{team="team-a"} 1
iris_reverse_mcp_rate_limit_violations_total{team="team-b"} 0
iris_reverse_mcp_latency_seconds_bucket{team="team-a",tool="team_wake",le="0.5"} 2
iris_reverse_mcp_active_tunnels{team="team-a"} 1
iris_reverse_mcp_active_tunnels{team="team-b"} 0
iris_pool_processes 1
iris_pool_max_processes 10
iris_team_processes{team="team-a"} 1
iris_team_queued_messages{team="team-a"} 2
iris_team_cost_usd_total{team="team-a"} 0.25
iris_team_tokens_total{direction="output",team="team-a"} 9
`) {
		if !strings.Contains(text, "\n"+line) {
			t.Errorf("missing: %s", line)
		}
	}
	if strings.Contains(text, `active_tunnels{team="team-c"}`) {
		t.Error("a sleeping team has a tunnel series")
	}
	if one := f.scrape("b"); !strings.Contains(one, "team-b") || strings.Contains(one, "team-a") {
		t.Errorf("one team's series:\n%s", one)
	}
	if err := f.WriteMetrics(io.Discard, "nobody", f.look(), []string{"team_wake"}); problem.KindOf(err) != problem.NotFound {
		t.Errorf("an unknown team: %v", err)
	}

	lint := exec.Command(testbed.Need(t, "promtool"), "check", "metrics")
	lint.Stdin = strings.NewReader(text)
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheOperatorPortHasALabelOfItsOwn(t *testing.T) {
	f := newFixture(t, teams())
	f.AuthFailure("operator", "invalid_key")
	if got, err := f.Summary("", f.look()); err != nil || len(got) != 1 || got[0].Team != "operator" || got[0].AuthFailures != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestARemovedTeamLosesItsSeries(t *testing.T) {
	f := busyFixture(t)
	f.setTeams()
	f.Configure(teams("team-b"))
	f.Request("team-a", "get_date", true, 0) // a call that was under way
	if text := f.scrape(""); strings.Contains(text, "team-a") {
		t.Errorf("still there:\n%s", text)
	}
}

func TestLabelsCannotBeMultiplied(t *testing.T) {
	f := newFixture(t, teams("a"))
	f.Request("a", "\xff", true, 0)
	for i := range 2 * maxTools {
		name := fmt.Sprint("x", i)
		f.AuthzFailure("a", name)
		f.AuthFailure(name, name)
	}
	text := f.scrape("")
	if n := strings.Count(text, "\n"+authzFailuresMetric); n != maxTools+1 {
		t.Errorf("%d series by tool", n)
	}
	if n := strings.Count(text, `,team="unknown"}`); n != maxReasons+1 {
		t.Errorf("%d series by reason", n)
	}
}

func TestSummary(t *testing.T) {
	f := busyFixture(t)
	f.scrape("") // the series at zero are not tools that were used
	got, err := f.Summary("a", f.look())
	testbed.Must(t, err)
	want := []health.TeamSummary{{
		Team: "team-a", Tunnel: "up", Requests: 3, Failures: 1, AuthFailures: 1, AuthzFailures: 1, RateLimited: 1, MeanLatencyMS: 250,
		Processes: 1, Queued: 2, CostUSD: 0.25, InputTokens: 7, OutputTokens: 9,
		Tools: []health.ToolSummary{{Tool: "team_wake", Requests: 2, MeanLatencyMS: 375}, {Tool: "get_logs", Requests: 1, Failures: 1, AuthzFailures: 1}},
	}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	all, err := f.Summary("", f.look())
	if err != nil || len(all) != 3 || all[1].Tunnel != "down" || all[2].Tunnel != "none" {
		t.Errorf("got %+v, %v", all, err)
	}
}

func BenchmarkRequest(b *testing.B) {
	f := newFixture(b, teams("a"))
	b.ReportAllocs()
	for b.Loop() {
		f.Request("a", "get_date", true, time.Millisecond)
	}
}
