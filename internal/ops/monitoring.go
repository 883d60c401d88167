package ops

import (
	"context"
	"io"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// MetricsSummary counts since the daemon started; costs are for all time.
type MetricsSummary struct {
	Teams []monitor.TeamSummary `json:"teams"`
}

// Metrics sums up the metrics.
var Metrics = define(Spec{
	Name: "metrics", Title: "Sum up the metrics", Description: "Return each team's calls, refusals, latency and cost.",
	Route: "GET /api/metrics", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, _ *gate.Call, a *AnyTeam) (*MetricsSummary, error) {
	teams, err := env.Monitor.Summary(a.Team, env.MonitorState())
	return &MetricsSummary{orEmpty(teams)}, err
})

// Scrape is for Prometheus.
var Scrape = define(Spec{
	Name: gate.ScrapeOp, Title: "Scrape the metrics", Description: "Return the metrics in Prometheus's text format. It does not count against the usual rate limit.",
	Route: "GET /metrics", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, _ *gate.Call, a *AnyTeam) (*Download, error) {
	return &Download{
		ContentType: "text/plain; version=0.0.4; charset=utf-8",
		Write: func(_ context.Context, w io.Writer) error {
			return env.Monitor.WriteMetrics(w, a.Team, env.MonitorState(), toolLabels(env))
		},
	}, nil
})

// AlertList is the alerts that are firing.
type AlertList struct {
	Alerts []monitor.Alert `json:"alerts"`
}

// ListAlerts shows what is firing.
var ListAlerts = define(Spec{
	Name: "alerts_list", Title: "List alerts", Description: "List the alerts that are firing.",
	Route: "GET /api/alerts", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, _ *gate.Call, _ *None) (*AlertList, error) {
	return &AlertList{orEmpty(env.Monitor.Alerts())}, nil
})

// AlertTest is how each channel took a test alert.
type AlertTest struct {
	Channels []monitor.ChannelResult `json:"channels"`
}

// TestAlerts tries the channels.
var TestAlerts = define(Spec{
	Name: "alerts_test", Title: "Test the alert channels", Description: "Send a test alert to every channel, and report on each.",
	Route: "POST /api/alerts/test", Permission: access.Admin,
}, func(ctx context.Context, env *Env, _ *gate.Call, _ *None) (*AlertTest, error) {
	return &AlertTest{orEmpty(env.Monitor.Test(ctx))}, nil
})

// MonitorState is the monitor's view of the teams.
func (p *Parts) MonitorState() monitor.State {
	cfg, usage := p.Config(), p.Teams.Usage()
	s := monitor.State{MaxProcesses: cfg.Settings.MaxProcesses}
	index := map[string]int{}
	for i, name := range cfg.TeamNames() {
		u := usage[name]
		index[name] = i
		s.Teams = append(s.Teams, monitor.TeamState{Name: name, CostUSD: u.CostUSD, InputTokens: u.InputTokens, OutputTokens: u.OutputTokens})
	}
	for _, c := range p.Teams.Conversations(func(id team.ID) bool { _, ok := index[id.Team]; return ok }) {
		t := &s.Teams[index[c.Team]]
		t.Queued += c.Queued
		if c.State.Awake() {
			t.Processes++
			s.Processes++
		}
		// A team that the operator keeps from waking has not lost its tunnel.
		teamAccess := p.Trust.TeamAccess(c.Team)
		lost := c.State == team.Offline && !teamAccess.Revoked() && !teamAccess.TunnelKilled
		if (c.State.Awake() || lost) && cfg.Teams[c.Team].IsRemote() && p.Hosts.DoorWanted(c.Team) {
			t.TunnelWanted, t.TunnelUp = true, p.Hosts.DoorPort(c.Team) != 0
		}
	}
	return s
}

// toolLabels lists the names under which the gate may count a call.
func toolLabels(env *Env) []string {
	names := []string{gate.UnknownTool}
	for _, t := range Tools(env) {
		names = append(names, t.Name)
	}
	return names
}
