// Package notify delivers alerts to Slack, email, PagerDuty and webhooks.
package notify

import (
	"fmt"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/observe/health"
)

// idOf is the same for an alert and its resolution. It leaves out the host name,
// which on a laptop can change between the two.
func idOf(a health.Alert) string {
	return fmt.Sprintf("iris/%d/%s/%s", a.Since.UnixMilli(), a.Name, a.Team)
}

// titleOf reads "[CRITICAL] Name: team".
func titleOf(a health.Alert) string {
	state := strings.ToUpper(string(a.Severity))
	if a.Resolved {
		state = "RESOLVED"
	}
	return strings.TrimSuffix(fmt.Sprintf("[%s] %s: %s", state, a.Name, a.Team), ": ")
}

// detailsOf is the body of a message for people.
func detailsOf(a health.Alert, host string) string {
	return fmt.Sprintf("%s\nFrom iris on %s, since %s", a.Summary, host, a.Since.UTC().Format(time.RFC3339))
}
