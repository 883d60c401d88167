package monitor

import (
	"io"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	requestsMetric      = "iris_reverse_mcp_requests_total"
	authFailuresMetric  = "iris_reverse_mcp_auth_failures_total"
	authzFailuresMetric = "iris_reverse_mcp_authz_failures_total"
	rateLimitedMetric   = "iris_reverse_mcp_rate_limit_violations_total"
	latencyMetric       = "iris_reverse_mcp_latency_seconds"
	tunnelsMetric       = "iris_reverse_mcp_active_tunnels"

	resultSuccess = "success"
	resultFailure = "failure"
	// unknown stands for any label value that is not allowed a series of its own.
	unknown = "unknown"
	// operator is the team label of the operator port. No team may have the name.
	operator = "operator"

	maxTools   = 512
	maxReasons = 32
)

// metrics are the series that events add to.
type metrics struct {
	requests, authFailures, authzFailures, rateLimited *prometheus.CounterVec
	latency                                            *prometheus.HistogramVec
	tools, reasons                                     *labelValues
}

func newMetrics() *metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	return &metrics{
		requests:      counter(requestsMetric, "Tool calls by teams.", "team", "tool", "result"),
		authFailures:  counter(authFailuresMetric, "Requests whose credentials were refused.", "team", "reason"),
		authzFailures: counter(authzFailuresMetric, "Calls that a team's rules refused.", "team", "tool"),
		rateLimited:   counter(rateLimitedMetric, "Calls over a team's rate limit.", "team"),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: latencyMetric, Help: "Time taken by teams' tool calls.", Buckets: []float64{0.01, 0.05, 0.1, 0.5, 1, 2, 5},
		}, []string{"team", "tool"}),
		tools:   &labelValues{limit: maxTools, seen: map[string]bool{}},
		reasons: &labelValues{limit: maxReasons, seen: map[string]bool{}},
	}
}

func (m *metrics) vectors() []*prometheus.MetricVec {
	return []*prometheus.MetricVec{
		m.requests.MetricVec, m.authFailures.MetricVec, m.authzFailures.MetricVec, m.rateLimited.MetricVec, m.latency.MetricVec,
	}
}

func (m *metrics) forget(team string) {
	for _, vector := range m.vectors() {
		vector.DeletePartialMatch(prometheus.Labels{"team": team})
	}
}

// labelValues bounds one label. The gate passes only names it knows, but a lent
// server can keep inventing tools.
type labelValues struct {
	limit int

	mu   sync.Mutex
	seen map[string]bool
}

func (l *labelValues) label(value string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.seen[value] {
		if len(l.seen) >= l.limit || value == "" || len(value) > 200 || !utf8.ValidString(value) {
			return unknown
		}
		l.seen[value] = true
	}
	return value
}

// startAtZero creates the series that the alert rules read.
func (m *Monitor) startAtZero(tools []string) {
	tools = append([]string{unknown}, tools...)
	reasons := append([]string{unknown}, m.opts.Reasons...)
	for _, reason := range reasons {
		m.metrics.authFailures.WithLabelValues(operator, m.metrics.reasons.label(reason))
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	for name, team := range m.cfg.Teams {
		if !team.HasDoor() {
			continue
		}
		m.metrics.rateLimited.WithLabelValues(name)
		for _, reason := range reasons {
			m.metrics.authFailures.WithLabelValues(name, m.metrics.reasons.label(reason))
		}
		for _, tool := range tools {
			m.metrics.authzFailures.WithLabelValues(name, m.metrics.tools.label(tool))
		}
	}
}

// gather returns the event series and those of extra, for one team or, with "", all.
func (m *Monitor) gather(team string, extra ...prometheus.Collector) ([]*dto.MetricFamily, error) {
	registry := prometheus.NewRegistry()
	for _, vector := range m.metrics.vectors() {
		registry.MustRegister(vector)
	}
	registry.MustRegister(extra...)
	families, err := registry.Gather()
	if err != nil || team == "" {
		return families, err
	}
	return slices.DeleteFunc(families, func(family *dto.MetricFamily) bool {
		family.Metric = slices.DeleteFunc(family.Metric, func(series *dto.Metric) bool { return labelOf(series, "team") != team })
		return len(family.Metric) == 0
	}), nil
}

func labelOf(series *dto.Metric, name string) string {
	for _, pair := range series.GetLabel() {
		if pair.GetName() == name {
			return pair.GetValue()
		}
	}
	return ""
}

// resolveTeam returns the configured name of a team, given a name as the user typed
// it. It returns "" for "".
func (m *Monitor) resolveTeam(name string) (string, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if name == "" {
		return "", nil
	}
	if team, ok := m.cfg.Resolve(name); ok {
		return team, nil
	}
	return "", problem.New(problem.NotFound, "no team is named %q", name).WithHint(`run "iris team list" to see the teams`)
}

// WriteMetrics writes one team's series or, with "", all of them, in the
// Prometheus text format 0.0.4. For a team that does not exist it writes nothing.
// tools lists what may be passed to AuthzFailure, so that those series start at 0.
func (m *Monitor) WriteMetrics(w io.Writer, team string, state State, tools []string) error {
	team, err := m.resolveTeam(team)
	if err != nil {
		return err
	}
	m.startAtZero(tools)
	families, err := m.gather(team, state.collector())
	if err != nil {
		return err
	}
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(w, family); err != nil {
			return err
		}
	}
	return nil
}

// collector reports the series that are read from the state, not counted.
func (s State) collector() prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		series := func(kind prometheus.ValueType, name, help string, labels ...string) func(float64, ...string) {
			desc := prometheus.NewDesc(name, help, labels, nil)
			return func(value float64, values ...string) {
				out <- prometheus.MustNewConstMetric(desc, kind, value, values...)
			}
		}
		const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
		series(gauge, "iris_pool_processes", "Claude processes that are running.")(float64(s.Processes))
		series(gauge, "iris_pool_max_processes", "Claude processes that may run at once.")(float64(s.MaxProcesses))
		var (
			tunnels   = series(gauge, tunnelsMetric, "1 if a team's tunnel is up, 0 if it is wanted and down.", "team")
			processes = series(gauge, "iris_team_processes", "A team's Claude processes.", "team")
			queued    = series(gauge, "iris_team_queued_messages", "Messages that wait for a team.", "team")
			cost      = series(counter, "iris_team_cost_usd_total", "A team's cost in US dollars, as Claude reports it.", "team")
			tokens    = series(counter, "iris_team_tokens_total", "A team's model tokens.", "team", "direction")
		)
		for _, team := range s.Teams {
			switch {
			case team.TunnelWanted && team.TunnelUp:
				tunnels(1, team.Name)
			case team.TunnelWanted:
				tunnels(0, team.Name)
			}
			processes(float64(team.Processes), team.Name)
			queued(float64(team.Queued), team.Name)
			cost(team.CostUSD, team.Name)
			tokens(float64(team.InputTokens), team.Name, "input")
			tokens(float64(team.OutputTokens), team.Name, "output")
		}
	})
}
