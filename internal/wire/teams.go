package wire

import (
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/pkg/access"
)

// TeamConfig is what callers are shown of a team's settings.
type TeamConfig struct {
	Path        string `json:"path,omitempty"`
	Description string `json:"description,omitempty"`
	Color       string `json:"color,omitempty"`
	IdleTimeout int64  `json:"idleTimeout"`
	Remote      string `json:"remote,omitempty"`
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
var ListTeams = define[From, *TeamList](Spec{
	Name: "list_teams", Title: "List teams",
	Description: "List the teams that you can reach, with what each is for. Start here to find out whom to ask.",
	Route:       "GET /api/teams", Permission: access.StatusRead, Effect: access.Reads, Tool: true,
})

// TeamStatusArgs narrows a status.
type TeamStatusArgs struct {
	From
	AnyTeam
	JobArg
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
	Job          string     `json:"job,omitempty"` // if one was asked about; the rest is then that job's
	Status       string     `json:"status"`        // awake, asleep, offline or stopping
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
	// UnconfirmedStops counts the Claudes that iris has told to stop, and has not seen end.
	UnconfirmedStops int `json:"unconfirmedStops,omitempty"`
}

// FullName returns TEAM, or TEAM/JOB.
func (s TeamState) FullName() string { return access.FullName(s.Name, s.Job) }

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
var TeamStatus = define[TeamStatusArgs, *TeamStatusResult](Spec{
	Name: "team_status", Title: "Check teams",
	Description: "See whether teams are awake, asleep or offline for you, and how many of your messages are waiting. It wakes nobody.",
	Route:       "GET /api/teams/status", Permission: access.StatusRead, Effect: access.Reads, Tool: true,
})

// DiffArgs says which of a team's or a job's changes to read.
type DiffArgs struct {
	OnTeam
	CallerArg
	Since string `json:"since,omitempty" jsonschema:"Compare the folder with the merge base of this commit and HEAD. Default HEAD, or a job's base."`
	Stat  bool   `json:"stat,omitempty" jsonschema:"Only list the files, without the patch."`
}

// Diff is a team's uncommitted work, or all of a job's. Nothing has changed only if
// Files and LeftOut are both empty.
type Diff struct {
	Team    string            `json:"team"`
	Job     string            `json:"job,omitempty"`
	Base    string            `json:"base"` // the id of what the folder was compared with
	Files   []changes.File    `json:"files"`
	LeftOut []changes.LeftOut `json:"leftOut,omitempty"`
	// Folder is set if these are the changes in a git worktree that its Claude has entered.
	Folder string `json:"folder,omitempty"`
	// JSON can't hold every byte, so a patch that is not UTF-8 comes as PatchBase64.
	Patch       string `json:"patch,omitempty"`
	PatchBase64 []byte `json:"patchBase64,omitempty"`
}

// TeamDiff reads a team's changes. It needs the permission to send a message,
// since whoever has that can already learn what is in the folder.
var TeamDiff = define[DiffArgs, *Diff](Spec{
	Name: "team_diff", Title: "See what a team has changed",
	Description: "Return the uncommitted work in a team's folder, or all of a job's, untracked files included, as a patch that git apply takes. leftOut names what the patch does not hold. It wakes no Claude, and changes nothing.",
	Route:       "GET /api/teams/diff", Permission: access.TeamTell, Effect: access.Reads,
})
