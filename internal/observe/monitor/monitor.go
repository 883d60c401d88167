package monitor

import (
	"context"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/observe/monitor/anomaly"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/internal/observe/monitor/notify"
	"github.com/iris-teams/iris/internal/observe/monitor/siem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// TeamState is one team at this moment.
type TeamState struct {
	Name string
	// TunnelWanted is true for a remote team with a door that is awake or
	// reconnecting. Only such a team's tunnel can be down.
	TunnelWanted, TunnelUp    bool
	Processes, Queued         int
	CostUSD                   float64
	InputTokens, OutputTokens int64
}

// State is the pool at this moment.
type State struct {
	Teams                   []TeamState
	Processes, MaxProcesses int
}

// Options are a Monitor's collaborators. DB and Audit are required. The
// functions are called with none of the monitor's locks held.
type Options struct {
	DB    *sqlx.DB
	Audit *audit.Log
	Log   zerolog.Logger
	// OnAlert hears of each alert and resolution, in order, from Run.
	OnAlert func(Alert)

	// Reasons lists what may be passed to AuthFailure. Their series are exported at 0
	// from the start, because Prometheus does not count the value with which a series
	// first appears as an increase.
	Reasons []string
}

// A RespondFunc does what monitoring.responses says for an alert. It returns the
// words to announce, or "" if there was nothing left to do.
type RespondFunc func(a Alert, response string) (announcement string)

// Monitor is safe for concurrent use.
type Monitor struct {
	opts      Options
	metrics   *metrics
	rules     *evaluator
	alerts    *alertSet
	channels  *notify.Dispatcher
	exports   *siem.Exporter
	anomalies *anomaly.Detector

	mu  sync.RWMutex // held for reading while a team's series is touched
	cfg *config.Config
}

// New starts nothing. Call Configure, then Run.
func New(o Options) *Monitor {
	m := &Monitor{
		opts: o, cfg: &config.Config{}, metrics: newMetrics(),
		channels: notify.NewDispatcher(o.Log), exports: siem.New(o.DB, o.Audit, o.Log),
	}
	m.alerts = newAlertSet(o, m.channels)
	m.rules = &evaluator{alerts: m.alerts, changed: loop.NewSignal(), watches: map[watchKey]*watch{}}
	m.anomalies = anomaly.New(o.DB, o.Audit, o.Log, func(f anomaly.Finding) {
		how := untilQuietResent // report each first use, even while an earlier one is open
		if f.Name == anomaly.UnusualRate {
			how = untilQuiet
		}
		m.alerts.open(Alert{Name: f.Name, Team: f.Team, Severity: Info, Summary: f.Summary}, how)
	})
	return m
}

// Configure applies cfg, at start and on each reload. A team that is gone loses
// its series, and its alerts are resolved.
func (m *Monitor) Configure(cfg *config.Config) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for team := range m.cfg.Teams {
		if _, kept := cfg.Teams[team]; !kept {
			m.metrics.forget(team)
			m.rules.forget(team)
			m.alerts.resolveTeam(team)
		}
	}
	m.cfg = cfg
	m.alerts.responder.configure(cfg)
	m.alerts.setChannels(cfg.Monitoring.Alerts.Channels)
	m.exports.Configure(cfg.Audit.Export)
	m.anomalies.Configure(cfg)
	m.StateChanged()
}

// Run blocks until ctx ends and its work has stopped. It uses the database and
// the audit log until then. Call it once. It calls state and respond with none of the
// monitor's locks held.
func (m *Monitor) Run(ctx context.Context, state func() State, respond RespondFunc) {
	var wg sync.WaitGroup
	wg.Go(func() { m.alerts.responder.run(ctx, m.alerts, respond) })
	wg.Go(func() { m.rules.run(ctx, state) })
	for _, run := range []func(context.Context){m.alerts.run, m.channels.Run, m.exports.Run, m.anomalies.Run} {
		wg.Go(func() { run(ctx) })
	}
	wg.Wait()
}

// StateChanged says that Run's state may now answer differently.
func (m *Monitor) StateChanged() { m.rules.changed.Notify() }

// Request records a team's tool call.
func (m *Monitor) Request(team, tool string, ok bool, took time.Duration) {
	result := resultFailure
	if ok {
		result = resultSuccess
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	team, tool = m.teamLabel(team), m.metrics.tools.label(tool)
	m.metrics.requests.WithLabelValues(team, tool, result).Inc()
	m.metrics.latency.WithLabelValues(team, tool).Observe(took.Seconds())
}

// AuthFailure records a request whose credentials were refused.
func (m *Monitor) AuthFailure(team, reason string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	team = m.teamLabel(team)
	m.metrics.authFailures.WithLabelValues(team, m.metrics.reasons.label(reason)).Inc()
	m.rules.record(&authFailureSpike, team)
}

// AuthzFailure records a call that the team's rules refused.
func (m *Monitor) AuthzFailure(team, tool string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	label, team := m.labelsFor(team)
	m.metrics.authzFailures.WithLabelValues(label, m.metrics.tools.label(tool)).Inc()
	m.rules.record(&authzViolations, team)
}

// RateLimited records a call that was over the team's rate.
func (m *Monitor) RateLimited(team string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	label, team := m.labelsFor(team)
	m.metrics.rateLimited.WithLabelValues(label).Inc()
	m.rules.record(&rateLimitAbuse, team)
}

// labelsFor returns the metric label and the alert's team for a team or a chain. A
// chain's metrics go under its last team. Its alerts carry the whole chain, which is
// no team's name, so they trigger no automatic response. It needs m.mu.
func (m *Monitor) labelsFor(name string) (label, alertTeam string) {
	chain := access.ParseChain(name)
	if len(chain) > 1 {
		return m.teamLabel(chain.Last()), name
	}
	label = m.teamLabel(name)
	return label, label
}

// teamLabel needs m.mu.
func (m *Monitor) teamLabel(team string) string {
	if _, configured := m.cfg.Teams[team]; configured || team == operator {
		return team
	}
	return unknown
}

// Test sends a test alert to every channel, and waits for the answers.
func (m *Monitor) Test(ctx context.Context) []health.ChannelResult { return m.channels.Test(ctx) }

// Problems returns an error, with a hint, for each failing export and channel.
func (m *Monitor) Problems() []error { return append(m.exports.Problems(), m.channels.Problems()...) }
