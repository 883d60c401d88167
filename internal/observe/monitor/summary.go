package monitor

import (
	"cmp"
	"maps"
	"slices"

	dto "github.com/prometheus/client_model/go"
)

// TeamSummary is a team's metrics, for people. Calls and failures are counted
// from the daemon's start.
type TeamSummary struct {
	Team          string        `json:"team"`
	Tunnel        string        `json:"tunnel"` // up, down, or none when none is wanted
	Requests      int64         `json:"requests"`
	Failures      int64         `json:"failures"`
	AuthFailures  int64         `json:"authFailures"`
	AuthzFailures int64         `json:"authzFailures"`
	RateLimited   int64         `json:"rateLimited"`
	MeanLatencyMS float64       `json:"meanLatencyMs"`
	Processes     int           `json:"processes"`
	Queued        int           `json:"queued"`
	CostUSD       float64       `json:"costUsd"`
	InputTokens   int64         `json:"inputTokens"`
	OutputTokens  int64         `json:"outputTokens"`
	Tools         []ToolSummary `json:"tools"` // the most called first
}

// ToolSummary is a team's use of one tool.
type ToolSummary struct {
	Tool          string  `json:"tool"`
	Requests      int64   `json:"requests"`
	Failures      int64   `json:"failures"`
	AuthzFailures int64   `json:"authzFailures"`
	MeanLatencyMS float64 `json:"meanLatencyMs"`
}

// Summary returns one team's summary or, with "", every team's, by name. The
// latter includes "operator" and "unknown" once they have counted something.
func (m *Monitor) Summary(team string, now State) ([]TeamSummary, error) {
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
			teams[name].add(family.GetName(), series)
		}
	}
	for _, state := range now.Teams {
		if s := teams[state.Name]; s != nil {
			s.setState(state)
		}
	}
	summaries := make([]TeamSummary, 0, len(teams))
	for _, name := range slices.Sorted(maps.Keys(teams)) {
		teams[name].total()
		summaries = append(summaries, *teams[name])
	}
	return summaries, nil
}

func (m *Monitor) blankSummaries(only string) map[string]*TeamSummary {
	m.mu.RLock()
	defer m.mu.RUnlock()
	teams := map[string]*TeamSummary{}
	for name := range m.cfg.Teams {
		if only == "" || name == only {
			teams[name] = blankSummary(name)
		}
	}
	return teams
}

func blankSummary(team string) *TeamSummary {
	return &TeamSummary{Team: team, Tunnel: "none", Tools: []ToolSummary{}}
}

func (s *TeamSummary) add(metric string, series *dto.Metric) {
	n, histogram := int64(series.GetCounter().GetValue()), series.GetHistogram()
	switch metric {
	case authFailuresMetric:
		s.AuthFailures += n
	case rateLimitedMetric:
		s.RateLimited += n
	case authzFailuresMetric:
		s.tool(series).AuthzFailures += n
	case latencyMetric:
		s.tool(series).MeanLatencyMS = 1000 * histogram.GetSampleSum() / float64(histogram.GetSampleCount())
	case requestsMetric:
		tool := s.tool(series)
		tool.Requests += n
		if labelOf(series, "result") == resultFailure {
			tool.Failures += n
		}
	}
}

func (s *TeamSummary) tool(series *dto.Metric) *ToolSummary {
	name := labelOf(series, "tool")
	i := slices.IndexFunc(s.Tools, func(t ToolSummary) bool { return t.Tool == name })
	if i < 0 {
		i, s.Tools = len(s.Tools), append(s.Tools, ToolSummary{Tool: name})
	}
	return &s.Tools[i]
}

func (s *TeamSummary) setState(state TeamState) {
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
func (s *TeamSummary) total() {
	var spent float64
	for _, tool := range s.Tools {
		s.Requests += tool.Requests
		s.Failures += tool.Failures
		s.AuthzFailures += tool.AuthzFailures
		spent += tool.MeanLatencyMS * float64(tool.Requests)
	}
	s.MeanLatencyMS = spent / float64(max(s.Requests, 1))
	slices.SortFunc(s.Tools, func(a, b ToolSummary) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Tool, b.Tool))
	})
}
