package monitor

import (
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/observe/health"
)

type (
	// Alert is something that a person should know. Name and Team identify it.
	Alert = health.Alert
	// Severity decides which channels get an alert.
	Severity = health.Severity
)

// The severities.
const (
	Info     = health.Info
	Warning  = health.Warning
	Critical = health.Critical
)

// The names of the alerts that other parts of the daemon raise.
const (
	BreakerOpen       = "ReverseMcpBreakerOpen"
	ForwardExposed    = "ReverseMcpForwardExposed"
	ForwardUnverified = "ReverseMcpForwardUnverified"
	WrongBinding      = "ReverseMcpWrongBinding"
	UpstreamChanged   = "UpstreamToolsChanged"
)

// Raise opens an alert that lasts until Resolve. Raising it again sends nothing
// unless its severity has risen. Like Resolve and Notify, it never blocks.
func (m *Monitor) Raise(a Alert) { m.alerts.open(a, untilResolved) }

// Notify opens an alert for a one-off event. Repeats send nothing, and it
// resolves itself after 15 minutes without one.
func (m *Monitor) Notify(a Alert) { m.alerts.open(a, untilQuiet) }

// Tell sends a one-off message to the named channels. It opens no alert.
func (m *Monitor) Tell(channels []string, a Alert) { m.channels.SendTo(channels, tidy(a)) }

// Resolve closes an alert, if it is open.
func (m *Monitor) Resolve(name, team string) { m.alerts.resolve(keyOf(name, team)) }

// Alerts returns the open alerts, the most severe first, then the oldest.
func (m *Monitor) Alerts() []Alert { return m.alerts.list() }

// The bounds keep an alert within PagerDuty's 255 characters for a key and 1024
// for a summary.
const (
	maxName    = 100
	maxSummary = 750
)

type alertKey struct{ name, team string }

func keyOf(name, team string) alertKey {
	return alertKey{oneLine(name, maxName), oneLine(team, maxName)}
}

// tidy makes an alert's text safe for terminals, mail headers and logs, and sets its
// severity and time if they are missing.
func tidy(a Alert) Alert {
	key := keyOf(a.Name, a.Team)
	a.Name, a.Team, a.Summary, a.Resolved = key.name, key.team, oneLine(a.Summary, maxSummary), false
	if a.Severity.Rank() == 0 {
		a.Severity = Warning
	}
	if a.Since.IsZero() {
		a.Since = time.Now()
	}
	a.Since = a.Since.UTC().Truncate(time.Millisecond)
	return a
}

func oneLine(s string, limit int) string {
	if s = plain.Line(s); len(s) > limit {
		s = strings.ToValidUTF8(s[:limit-3], "") + "..."
	}
	return s
}
