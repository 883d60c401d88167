package ops

import (
	"context"
	"io"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

func sumUpMetrics(_ context.Context, env *Env, _ *gate.Call, a *wire.AnyTeam) (*wire.MetricsSummary, error) {
	teams, err := env.Monitor.Summary(a.Team, env.MonitorState())
	return &wire.MetricsSummary{Teams: orEmpty(teams)}, err
}

func scrape(_ context.Context, env *Env, _ *gate.Call, a *wire.AnyTeam) (*wire.Download, error) {
	return &wire.Download{
		ContentType: "text/plain; version=0.0.4; charset=utf-8",
		Write: func(_ context.Context, w io.Writer) error {
			return env.Monitor.WriteMetrics(w, a.Team, env.MonitorState(), toolLabels(env))
		},
	}, nil
}

func listAlerts(_ context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.AlertList, error) {
	return &wire.AlertList{Alerts: orEmpty(env.Monitor.Alerts())}, nil
}

func testAlerts(ctx context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.AlertTest, error) {
	return &wire.AlertTest{Channels: orEmpty(env.Monitor.Test(ctx))}, nil
}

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
