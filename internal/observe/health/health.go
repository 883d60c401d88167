// Package health has the alerts and figures that package monitor reports. It is only
// data, so the daemon and its clients share it.
package health

import "time"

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

// ChannelResult is how one channel took a test alert.
type ChannelResult struct {
	Channel string `json:"channel"`
	OK      bool   `json:"ok"`
	Error   string `json:"error,omitempty"`
	Hint    string `json:"hint,omitempty"`
}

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
