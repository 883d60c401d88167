package ops

import (
	"context"
	"slices"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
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
	RateLimit     gate.Budget        `json:"rateLimit"`
	LentRateLimit *gate.Budget       `json:"lentRateLimit,omitempty"`
	Rules         access.Rules       `json:"rules"`
	Usage         Usage              `json:"usage"`
	Conversations []ConversationInfo `json:"conversations"`

	PendingApprovals int         `json:"pendingApprovals"`
	AlwaysAllowed    []Allowance `json:"alwaysAllowed,omitempty"`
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
	Caller       string     `json:"caller"`
	State        team.State `json:"state"`
	SessionID    string     `json:"sessionId"`
	PID          int        `json:"pid,omitempty"`
	MessageCount int        `json:"messageCount"`
	Queued       int        `json:"queued"`
	LastActivity int64      `json:"lastActivity,omitempty"`
	Reason       string     `json:"reason,omitempty"`
	Tasks        []Task     `json:"tasks,omitempty"`
	// UnattendedSince is set while its Claude works on with no connection to iris.
	UnattendedSince int64 `json:"unattendedSince,omitempty"`
	// LimitResetsAt is set while the team has reached its usage limit.
	LimitResetsAt int64 `json:"limitResetsAt,omitempty"`
}

// Status is the operator's overview.
var Status = define(Spec{
	Name: "status", Title: "Get the daemon's status",
	Description: "Describe the daemon, its health, and each team's access, spending and conversations.",
	Route:       "GET /api/status", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, call *gate.Call, a *AnyTeam) (*Overview, error) {
	cert := env.Certificate.Current()
	byTeam, usage := groupByTeam(env.Teams.Conversations(visibleTo(call, ""))), env.Teams.Usage()
	o := &Overview{
		Daemon: env.Daemon.Info(), Certificate: CertInfo{cert.Fingerprint(), millis(cert.NotAfter())},
		Pool: poolOf(env, call, byTeam), Teams: []TeamOverview{},
		Health: orEmpty(slices.Concat(env.Daemon.Health(), heldQueueFindings(env), teamFindings(env, a.Team))), PendingApprovals: len(env.Approvals.Pending()),
	}
	o.Hardening = safeguards(env, a.Team)
	asking := map[string]int{}
	for _, r := range env.Approvals.Pending() {
		asking[r.Team]++
	}
	for _, name := range reachable(env, call, a.Team) {
		t := teamOverview(env, call, name, byTeam[name])
		t.PendingApprovals, t.AlwaysAllowed = asking[name], allowancesOf(env, call, byTeam[name])
		t.Usage = Usage(usage[name])
		if t.Status == "offline" {
			o.Health = append(o.Health, Finding{"team_offline", monitor.Warning, name, "offline: " + t.Reason, t.Hint})
		}
		o.Health, o.Teams = append(o.Health, workFindings(name, byTeam[name])...), append(o.Teams, t)
	}
	return o, nil
})

func teamOverview(env *Env, call *gate.Call, name string, conversations []team.Conversation) TeamOverview {
	s := env.Trust.TeamAccess(name)
	t := TeamOverview{
		TeamState: teamState(env, call, name, conversations), Door: "closed", DoorPort: env.Hosts.DoorPort(name),
		Revoked: s.Revoked(), Strict: s.Strict, TunnelKilled: s.TunnelKilled, LockedDown: s.LockedDown, CertPin: s.CertPin,
		Key: keyAge(env, name), RateLimit: env.Gate.Budget(name), LentRateLimit: env.Gate.LentBudget(name),
		Rules: rulesOf(env, name), Conversations: []ConversationInfo{},
	}
	switch {
	case s.Disabled:
		t.Door = "disabled"
	case !env.Hosts.DoorWanted(name):
		t.Door = "none"
	case t.DoorPort != 0:
		t.Door = "open"
	}
	for _, c := range conversations {
		reason, _ := call.Explain(c.Err)
		t.Conversations = append(t.Conversations, ConversationInfo{
			Caller: c.Caller, State: c.State, SessionID: c.SessionID, PID: c.PID, MessageCount: c.MessageCount, Queued: c.Queued,
			LastActivity: millis(c.LastActivity), Reason: reason, Tasks: tasksOf(env, call, c.ID),
			UnattendedSince: millis(c.UnattendedSince), LimitResetsAt: millis(c.LimitResets),
		})
	}
	return t
}
