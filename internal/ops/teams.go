package ops

import (
	"cmp"
	"context"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// TeamConfig is what callers are shown of a team's settings.
type TeamConfig struct {
	Path        string `json:"path,omitempty"`
	Description string `json:"description,omitempty"`
	Color       string `json:"color,omitempty"`
	IdleTimeout int64  `json:"idleTimeout"`
	Remote      string `json:"remote,omitempty"`
}

// teamConfig returns what a caller may see of a team's settings. A remote caller
// sees neither path nor remote. The value of a ${VAR} may be a secret, so remote
// is always shown as the file has it. For an operator without admin, so are path
// and description.
func teamConfig(call *gate.Call, cfg *config.Config, name string) TeamConfig {
	t := cfg.Teams[name]
	asWritten := func(key, value string) string { return cfg.AsWritten("teams."+name+"."+key, value) }
	c := TeamConfig{Description: t.Description, Color: t.Color, IdleTimeout: t.IdleTimeout.D().Milliseconds()}
	if !call.Remote {
		c.Path, c.Remote = t.Path, asWritten("remote", t.Remote)
	}
	if call.IsOperator() && !call.Grants.Has(access.Admin) {
		c.Path, c.Description = asWritten("path", t.Path), asWritten("description", t.Description)
	}
	return c
}

// TeamList is the teams in a caller's reach.
type TeamList struct {
	Teams      []ListedTeam `json:"teams"`
	TotalTeams int          `json:"totalTeams"`
}

// ListedTeam is one of a TeamList.
type ListedTeam struct {
	Name   string     `json:"name"`
	Config TeamConfig `json:"config"`
}

// ListTeams names the teams.
var ListTeams = define(Spec{
	Name: "list_teams", Title: "List teams",
	Description: "List the teams that you can reach, with what each is for. Start here to find out whom to ask.",
	Route:       "GET /api/teams", Permission: access.StatusRead, Effect: gate.Reads, Tool: true,
}, func(_ context.Context, env *Env, call *gate.Call, _ *From) (*TeamList, error) {
	cfg, names := env.Config(), reachable(env, call, "")
	list := &TeamList{Teams: make([]ListedTeam, len(names)), TotalTeams: len(names)}
	for i, name := range names {
		list.Teams[i] = ListedTeam{name, teamConfig(call, cfg, name)}
	}
	return list, nil
})

// TeamStatusArgs narrows a status.
type TeamStatusArgs struct {
	From
	AnyTeam
	IncludeNotifications *bool `json:"includeNotifications,omitempty" jsonschema:"Count the messages that are waiting. Default true."`
}

// TeamStatusResult covers the caller's own conversations, or for the operator all.
type TeamStatusResult struct {
	Teams         []TeamState    `json:"teams"`
	Pool          Pool           `json:"pool"`
	Notifications *Notifications `json:"notifications,omitempty"`
}

// TeamState sums up a team's conversations.
type TeamState struct {
	Name         string     `json:"name"`
	Status       string     `json:"status"` // awake, asleep or offline
	PID          int        `json:"pid,omitempty"`
	SessionID    string     `json:"sessionId,omitempty"`
	MessageCount int        `json:"messageCount"`
	LastActivity int64      `json:"lastActivity,omitempty"`
	Config       TeamConfig `json:"config"`
	Processes    int        `json:"processes"`
	Busy         int        `json:"busy"`
	Queued       int        `json:"queued"`
	Reason       string     `json:"reason,omitempty"` // why it is offline, or why it last failed
	Hint         string     `json:"hint,omitempty"`
}

// Pool is the use of the process pool.
type Pool struct {
	ActiveProcesses int `json:"activeProcesses"`
	MaxProcesses    int `json:"maxProcesses"`
	TotalMessages   int `json:"totalMessages"`
}

// Notifications counts messages.
type Notifications struct {
	Pending int `json:"pending"`
	Total   int `json:"total"`
}

// TeamStatus says who is awake.
var TeamStatus = define(Spec{
	Name: "team_status", Title: "Check teams",
	Description: "See whether teams are awake, asleep or offline for you, and how many of your messages are waiting. It wakes nobody.",
	Route:       "GET /api/teams/status", Permission: access.StatusRead, Effect: gate.Reads, Tool: true,
}, func(_ context.Context, env *Env, call *gate.Call, a *TeamStatusArgs) (*TeamStatusResult, error) {
	mine := visibleTo(call, "")
	byTeam := groupByTeam(env.Teams.Conversations(func(id team.ID) bool {
		return mine(id) || id == call.Conversation
	}))
	r := &TeamStatusResult{Teams: []TeamState{}, Pool: poolOf(env, call, byTeam)}
	pending, sent := 0, 0
	for _, name := range reachable(env, call, a.Team) {
		s := teamState(env, call, name, byTeam[name])
		r.Teams = append(r.Teams, s)
		pending, sent = pending+s.Queued, sent+s.MessageCount
	}
	if a.IncludeNotifications == nil || *a.IncludeNotifications {
		r.Notifications = &Notifications{Pending: pending, Total: pending + sent}
	}
	return r, nil
})

// poolOf covers every conversation that the caller may see, whichever team it asked about.
func poolOf(env *Env, call *gate.Call, byTeam map[string][]team.Conversation) Pool {
	p := Pool{MaxProcesses: env.Config().Settings.MaxProcesses}
	for name, conversations := range byTeam {
		if !call.Reaches(name) {
			continue
		}
		for _, c := range conversations {
			if p.TotalMessages += c.MessageCount; c.State.Awake() {
				p.ActiveProcesses++
			}
		}
	}
	return p
}

func groupByTeam(list []team.Conversation) map[string][]team.Conversation {
	groups := map[string][]team.Conversation{}
	for _, c := range list {
		groups[c.Team] = append(groups[c.Team], c)
	}
	return groups
}

func teamState(env *Env, call *gate.Call, name string, conversations []team.Conversation) TeamState {
	s := TeamState{Name: name, Status: "asleep", Config: teamConfig(call, env.Config(), name)}
	var trouble error
	for _, c := range conversations {
		s.MessageCount += c.MessageCount
		s.Queued += c.Queued
		s.LastActivity = max(s.LastActivity, millis(c.LastActivity))
		switch {
		case c.State.Awake():
			s.Processes++
		case c.State == team.Offline:
			s.Status, trouble = "offline", c.Err
		default:
			trouble = cmp.Or(trouble, c.Err)
		}
		if c.State == team.Busy {
			s.Busy++
		}
		mine := c.Caller == call.Chain.String()
		if mine || s.SessionID == "" {
			s.SessionID = c.SessionID
		}
		if c.State.Awake() && !call.Remote && (mine || s.PID == 0) {
			s.PID = c.PID
		}
	}
	if s.Processes > 0 {
		s.Status, trouble = "awake", nil
	}
	s.Reason, s.Hint = call.Explain(trouble)
	return s
}
