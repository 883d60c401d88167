package wire

import (
	"fmt"
	"strings"

	"github.com/iris-teams/iris/pkg/access"
)

// MaxTTLDays is the longest that a message may wait undelivered.
const MaxTTLDays = 365

// Job is a named conversation of the operator with a team, with a folder of its own.
type Job struct {
	Team string `json:"team"`
	Job  string `json:"job"`
	Kind string `json:"kind"` // worktree, in-place or fresh
	// State is making, ready or removing, or left if its team has moved to another host.
	State string `json:"state"`
	// Unfinished is set if its making or removal was cut short. iris goes on removing it.
	Unfinished  bool          `json:"unfinished,omitempty"`
	Status      State         `json:"status"` // that of its conversation
	Queued      int           `json:"queued"`
	LastMessage MessageStatus `json:"lastMessage,omitempty"`
	Folder      string        `json:"folder,omitempty"` // on the team's host; "" for the team's own
	Branch      string        `json:"branch,omitempty"`
	Base        string        `json:"base,omitempty"` // the commit that it started from
	Model       string        `json:"model,omitempty"`
	Mode        string        `json:"mode,omitempty"`
	Allow       []string      `json:"allow,omitempty"`
	CreatedAt   int64         `json:"createdAt"`
}

// NewJobArgs describes a job to make.
type NewJobArgs struct {
	From
	TeamOrJob
	Base    string `json:"base,omitempty" jsonschema:"The commit to start from, as the team's repository knows it. Default: the team's HEAD."`
	InPlace bool   `json:"inPlace,omitempty" jsonschema:"Share the team's folder instead of making a worktree: for a review, or where there is no git."`
	Model   string `json:"model,omitempty" jsonschema:"The model of the job's Claude. Default: the team's."`

	Mode        string   `json:"mode,omitempty" needs:"admin" jsonschema:"The permission mode of the job's Claude. Default: the team's."`
	Allow       []string `json:"allow,omitempty" needs:"admin" jsonschema:"Further permission rules that allow its Claude something, such as Bash(npm test *)."`
	FromCommit  string   `json:"fromCommit,omitempty" needs:"admin" jsonschema:"The id of the desktop's HEAD, which the host must have already."`
	FromChanges string   `json:"fromChanges,omitempty" needs:"admin" jsonschema:"The id of a commit on top of that, whose changes are to arrive uncommitted."`
}

// Describe implements gate.Described.
func (a *NewJobArgs) Describe() string {
	words := textIf(a.InPlace, " in-place")
	for _, arg := range [][2]string{{"base", a.Base}, {"from", a.FromCommit}, {"changes", a.FromChanges}, {"model", a.Model}, {"mode", a.Mode}} {
		words += textIf(arg[1] != "", fmt.Sprintf(" %s=%.80s", arg[0], arg[1]))
	}
	words += textIf(len(a.Allow) > 0, fmt.Sprintf(" allow=%.200q", a.Allow))
	return strings.TrimSpace(words)
}

// MadeJob is a job that is ready for messages.
type MadeJob struct {
	Job
	Warnings []string `json:"warnings,omitempty"`
}

// NewJob makes a job.
var NewJob = define[NewJobArgs, *MadeJob](Spec{
	Name: "job_new", Title: "Make a job",
	Description: "Make a job: a conversation with a team that has a git worktree and a branch of its own, so that several pieces of work can go on at once. " +
		"Name it in job. It starts from the team's last commit, without its uncommitted work. Then give it work with send_message or quick_message, naming the team and the job.",
	Route: "POST /api/jobs/new", Permission: access.TeamTell, Event: "job_new", Tool: true, OnJobs: true, Slow: true,
})

// RemoveJobArgs names a job to remove.
type RemoveJobArgs struct {
	From
	TeamOrJob
	Force  bool `json:"force,omitempty" needs:"admin" jsonschema:"Cancel its messages, and delete work that was neither pulled nor merged."`
	Forget bool `json:"forget,omitempty" needs:"admin" jsonschema:"Only drop iris's record of it, and leave its worktree and branch on the host."`
}

// Describe implements gate.Described.
func (a *RemoveJobArgs) Describe() string {
	return strings.TrimSpace(textIf(a.Force, "force") + textIf(a.Forget, " forget"))
}

// RemoveJob removes a job.
var RemoveJob = define[RemoveJobArgs, *Outcome](Spec{
	Name: "job_remove", Title: "Remove a job",
	Description: "Delete a job's worktree, branch and inbox, and keep its transcript. " +
		"It refuses while the job is working, or has work that the user has neither pulled nor merged.",
	Route: "POST /api/jobs/remove", Permission: access.TeamClear, Event: "job_remove", Tool: true, OnJobs: true, Destructive: true, Slow: true,
})

// ListJobsArgs may name a team.
type ListJobsArgs struct {
	From
	AnyTeam
}

// JobList is jobs, by team and name.
type JobList struct {
	Jobs []Job `json:"jobs"`
}

// ListJobs lists the jobs.
var ListJobs = define[ListJobsArgs, *JobList](Spec{
	Name: "job_list", Title: "List jobs",
	Description: "List the jobs of one team or of all, each with its branch, its folder and whether its Claude is busy.",
	Route:       "GET /api/jobs", Permission: access.StatusRead, Effect: access.Reads, Tool: true, OnJobs: true,
})
