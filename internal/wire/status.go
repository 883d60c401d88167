package wire

import (
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/pkg/access"
)

// Overview is everything that "iris status" and the dashboard show.
type Overview struct {
	Daemon           DaemonInfo     `json:"daemon"`
	Certificate      CertInfo       `json:"certificate"`
	Pool             Pool           `json:"pool"`
	Teams            []TeamOverview `json:"teams"`
	Health           []Finding      `json:"health"`
	PendingApprovals int            `json:"pendingApprovals"`
	Hardening        []Safeguard    `json:"hardening,omitempty"`
}

// DaemonInfo describes the running daemon.
type DaemonInfo struct {
	PID          int    `json:"pid"`
	Version      string `json:"version"`
	StartedAt    int64  `json:"startedAt"`
	Home         string `json:"home"`
	ConfigPath   string `json:"configPath"`
	Keystore     string `json:"keystore"`
	APIURL       string `json:"apiUrl,omitempty"`
	DashboardURL string `json:"dashboardUrl,omitempty"`
	Goroutines   int    `json:"goroutines"`
	Service      bool   `json:"service,omitempty"` // systemd or launchd runs it
}

// CertInfo describes the certificate that new processes trust.
type CertInfo struct {
	Fingerprint string `json:"fingerprint"`
	ExpiresAt   int64  `json:"expiresAt"`
}

// TeamOverview is the operator's view of a team.
type TeamOverview struct {
	TeamState
	// Door is open, closed (while no process needs it), disabled or none. A
	// remote team's is open only after its forward was verified.
	Door          string             `json:"door"`
	DoorPort      int                `json:"doorPort,omitempty"`
	Revoked       bool               `json:"revoked"`
	Strict        bool               `json:"strict"`
	TunnelKilled  bool               `json:"tunnelKilled"`
	LockedDown    bool               `json:"lockedDown"`
	CertPin       string             `json:"certFingerprint,omitempty"`
	Key           *KeyAge            `json:"key,omitempty"`
	RateLimit     Budget             `json:"rateLimit"`
	LentRateLimit *Budget            `json:"lentRateLimit,omitempty"`
	Rules         access.Rules       `json:"rules"`
	Usage         Usage              `json:"usage"`
	Conversations []ConversationInfo `json:"conversations"`

	PendingApprovals int         `json:"pendingApprovals"`
	AlwaysAllowed    []Allowance `json:"alwaysAllowed,omitempty"`
	// NeedsPerson is set if a message of the operator's will stop at its first approval.
	NeedsPerson *Finding `json:"needsPerson,omitempty"`
}

// Usage is what a team's Claudes have spent.
type Usage struct {
	Messages     int64   `json:"messages"`
	CostUSD      float64 `json:"costUsd"`
	InputTokens  int64   `json:"inputTokens"`
	OutputTokens int64   `json:"outputTokens"`
}

// ConversationInfo is one caller's conversation with a team.
type ConversationInfo struct {
	Caller       string `json:"caller"` // for a job, "operator/JOB"
	Job          string `json:"job,omitempty"`
	State        State  `json:"state"`
	SessionID    string `json:"sessionId"`
	PID          int    `json:"pid,omitempty"`
	MessageCount int    `json:"messageCount"`
	Queued       int    `json:"queued"`
	LastActivity int64  `json:"lastActivity,omitempty"`
	Reason       string `json:"reason,omitempty"`
	Tasks        []Task `json:"tasks,omitempty"`
	// Folder is set while its Claude says that it works in a git worktree that it has entered.
	Folder string `json:"folder,omitempty"`
	// UnattendedSince is set while its Claude works on with no connection to iris.
	UnattendedSince int64 `json:"unattendedSince,omitempty"`
	// StopsAt is set with UnattendedSince if that Claude can't finish alone. It is
	// "approval" or "tool call".
	StopsAt string `json:"stopsAt,omitempty"`
	// LimitResetsAt is set while the team has reached its usage limit.
	LimitResetsAt int64 `json:"limitResetsAt,omitempty"`
}

// StatusArgs narrows an Overview to one team, or to one of its jobs.
type StatusArgs struct {
	Team string `json:"team,omitempty" jsonschema:"Only this team."`
	JobArg
}

// Target implements gate.Targeted.
func (a *StatusArgs) Target() *string { return &a.Team }

// Status is the operator's overview.
var Status = define[StatusArgs, *Overview](Spec{
	Name: "status", Title: "Get the daemon's status",
	Description: "Describe the daemon, its health, and each team's access, spending and conversations.",
	Route:       "GET /api/status", Permission: access.StatusRead, Effect: access.Observes,
})

// Finding is something that the user should know about the daemon's health.
type Finding struct {
	Code     string          `json:"code"`
	Severity health.Severity `json:"severity"`
	Team     string          `json:"team,omitempty"`
	Message  string          `json:"message"`
	Hint     string          `json:"hint,omitempty"`
}

// ConfigInvalid is the Code of a config file that is not the one in force.
const ConfigInvalid = "config_invalid"

// WaitingForUser is the Code of a Finding that says what the daemon is waiting for
// the user to do, such as to touch a key or answer the keychain's prompt.
const WaitingForUser = "waiting_for_user"

// Self is the caller's own access. A team gets the first group of fields, the
// operator the second.
type Self struct {
	Team string `json:"team"`

	Chain         access.Chain  `json:"chain,omitempty"`
	Rules         *access.Rules `json:"rules,omitempty"`
	Strict        bool          `json:"strict,omitempty"`
	Key           *KeyAge       `json:"key,omitempty"`
	RateLimit     *Budget       `json:"rateLimit,omitempty"`
	LentRateLimit *Budget       `json:"lentRateLimit,omitempty"`

	Identity    string              `json:"identity,omitempty"`
	Permissions []access.Permission `json:"permissions,omitempty"`
	Tools       []string            `json:"tools,omitempty"`
}

// Budget is what is left of a rate limit.
type Budget struct {
	Limit        int64 `json:"limit"`
	Remaining    int64 `json:"remaining"`
	ResetAt      int64 `json:"resetAt"`                // Unix ms, as are the next two
	BlockedUntil int64 `json:"blockedUntil,omitempty"` // set while over the limit
	BreakerUntil int64 `json:"breakerUntil,omitempty"` // set while the breaker is open
}

// KeyAge dates a team's key. Times are Unix milliseconds.
type KeyAge struct {
	IssuedAt  int64   `json:"issuedAt"`
	AgeDays   float64 `json:"ageDays"`
	ExpiresAt int64   `json:"expiresAt,omitempty"` // when iris will rotate it
}

// GetMCPStatus shows callers their own access.
var GetMCPStatus = define[From, *Self](Spec{
	Name: "get_mcp_status", Title: "Check your own access",
	Description: "See who iris takes you for, your rules, the age of your key, and how many calls you have left. Check it after a refusal: repeated ones shut you out for a while.",
	Route:       "GET /api/me", Permission: access.StatusRead, Effect: access.Reads, Tool: true,
})
