package monitor

import (
	"cmp"
	"maps"
	"slices"

	dto "github.com/prometheus/client_model/go"

	"github.com/iris-teams/iris/internal/observe/health"
)

// Summary returns one team's summary or, with "", every team's, by name. The
// latter includes "operator" and "unknown" once they have counted something.
func (m *Monitor) Summary(team string, now State) ([]health.TeamSummary, error) {
	team, err := m.resolveTeam(team)
	if err != nil {
		return nil, err
	}
	families, err := m.gather(team)
	if err != nil {
		return nil, err
	}
	teams := m.blankSummaries(team)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			if series.GetCounter().GetValue() == 0 && series.GetHistogram().GetSampleCount() == 0 {
				continue
			}
			name := labelOf(series, "team")
			if teams[name] == nil {
				teams[name] = blankSummary(name)
			}
			addSeries(teams[name], family.GetName(), series)
		}
	}
	for _, state := range now.Teams {
		if s := teams[state.Name]; s != nil {
			setState(s, state)
		}
	}
	summaries := make([]health.TeamSummary, 0, len(teams))
	for _, name := range slices.Sorted(maps.Keys(teams)) {
		total(teams[name])
		summaries = append(summaries, *teams[name])
	}
	return summaries, nil
}

func (m *Monitor) blankSummaries(only string) map[string]*health.TeamSummary {
	m.mu.RLock()
	defer m.mu.RUnlock()
	teams := map[string]*health.TeamSummary{}
	for name := range m.cfg.Teams {
		if only == "" || name == only {
			teams[name] = blankSummary(name)
		}
	}
	return teams
}

func blankSummary(team string) *health.TeamSummary {
	return &health.TeamSummary{Team: team, Tunnel: "none", Tools: []health.ToolSummary{}}
}

func addSeries(s *health.TeamSummary, metric string, series *dto.Metric) {
	n, histogram := int64(series.GetCounter().GetValue()), series.GetHistogram()
	switch metric {
	case authFailuresMetric:
		s.AuthFailures += n
	case rateLimitedMetric:
		s.RateLimited += n
	case authzFailuresMetric:
		toolOf(s, series).AuthzFailures += n
	case latencyMetric:
		toolOf(s, series).MeanLatencyMS = 1000 * histogram.GetSampleSum() / float64(histogram.GetSampleCount())
	case requestsMetric:
		tool := toolOf(s, series)
		tool.Requests += n
		if labelOf(series, "result") == resultFailure {
			tool.Failures += n
		}
	}
}

func toolOf(s *health.TeamSummary, series *dto.Metric) *health.ToolSummary {
	name := labelOf(series, "tool")
	i := slices.IndexFunc(s.Tools, func(t health.ToolSummary) bool { return t.Tool == name })
	if i < 0 {
		i, s.Tools = len(s.Tools), append(s.Tools, health.ToolSummary{Tool: name})
	}
	return &s.Tools[i]
}

func setState(s *health.TeamSummary, state TeamState) {
	switch {
	case state.TunnelWanted && state.TunnelUp:
		s.Tunnel = "up"
	case state.TunnelWanted:
		s.Tunnel = "down"
	}
	s.Processes, s.Queued = state.Processes, state.Queued
	s.CostUSD, s.InputTokens, s.OutputTokens = state.CostUSD, state.InputTokens, state.OutputTokens
}

// total adds up the tools, and sorts them.
func total(s *health.TeamSummary) {
	var spent float64
	for _, tool := range s.Tools {
		s.Requests += tool.Requests
		s.Failures += tool.Failures
		s.AuthzFailures += tool.AuthzFailures
		spent += tool.MeanLatencyMS * float64(tool.Requests)
	}
	s.MeanLatencyMS = spent / float64(max(s.Requests, 1))
	slices.SortFunc(s.Tools, func(a, b health.ToolSummary) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Tool, b.Tool))
	})
}
