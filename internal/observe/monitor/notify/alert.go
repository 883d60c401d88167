// Package notify delivers alerts to Slack, email, PagerDuty and webhooks.
package notify

import (
	"fmt"
	"strings"
	"time"
)

// Severity decides which channels get an alert.
type Severity string

// The severities, lowest first.
const (
	Info     Severity = "info"
	Warning  Severity = "warning"
	Critical Severity = "critical"
)

// Rank orders severities from 1 up. It is 0 for an unknown one.
func (s Severity) Rank() int {
	switch s {
	case Info:
		return 1
	case Warning:
		return 2
	case Critical:
		return 3
	}
	return 0
}

// Alert is something that a person should know. At most one is open for each
// pair of Name and Team.
type Alert struct {
	Name     string    `json:"name"`
	Team     string    `json:"team"`
	Severity Severity  `json:"severity"`
	Summary  string    `json:"summary"`
	Since    time.Time `json:"since"`
	Resolved bool      `json:"resolved"`
	// NoResponse exempts this occurrence from monitoring.responses, since another team may have caused it.
	NoResponse bool `json:"-"`
}

// id is the same for an alert and its resolution. It leaves out the host name,
// which on a laptop can change between the two.
func (a Alert) id() string { return fmt.Sprintf("iris/%d/%s/%s", a.Since.UnixMilli(), a.Name, a.Team) }

// title reads "[CRITICAL] Name: team".
func (a Alert) title() string {
	state := strings.ToUpper(string(a.Severity))
	if a.Resolved {
		state = "RESOLVED"
	}
	return strings.TrimSuffix(fmt.Sprintf("[%s] %s: %s", state, a.Name, a.Team), ": ")
}

// details is the body of a message for people.
func (a Alert) details(host string) string {
	return fmt.Sprintf("%s\nFrom iris on %s, since %s", a.Summary, host, a.Since.UTC().Format(time.RFC3339))
}
