package policy

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Jobs has the operator's jobs.
type Jobs interface {
	Get(id team.ID) (jobs.Job, bool)
	List(team string) []jobs.Job
}

// job returns a conversation's job, which is empty if it has none.
func (r Rules) job(id team.ID) jobs.Job {
	if id.Job() == "" {
		return jobs.Job{}
	}
	j, _ := r.Jobs.Get(id)
	return j
}

// Folder implements team.Config.
func (r Rules) Folder(id team.ID) string {
	return cmp.Or(r.job(id).Folder, r.Config().Teams[id.Team].Path)
}

// JobWouldEscape reports whether a chain could get round its rules through a job of a team.
// A job's Claude calls as its team alone, whoever sent it the message.
func (r Rules) JobWouldEscape(chain access.Chain, name string) bool {
	teams := r.Config().Teams
	return teams[name].HasDoor() && slices.ContainsFunc(chain, func(member string) bool { return member != name && teams[member].Permissions != nil })
}

// KnowsJobsOf reports whether there are jobs on record for a team, in the config or not.
func (r Rules) KnowsJobsOf(name string) bool { return len(r.Jobs.List(name)) > 0 }

// checkJob returns an error if the conversation is a job's, and the job can't be worked on.
func (r Rules) checkJob(id team.ID) error {
	if id.Job() == "" {
		return nil
	}
	j := r.job(id)
	switch j.State {
	case jobs.Ready:
		if j.Kind == jobs.InPlace && j.TeamFolder != jobs.FolderDigest(r.Config().Teams[id.Team].Path) {
			return problem.New(problem.Conflict, "%s was made for the folder that %s had before", id.Name(), id.Team).
				WithHint(`run "iris job remove %s", and make it again`, id.Name())
		}
		return nil
	case jobs.Making:
		return problem.New(problem.Conflict, "%s has not been made yet", id.Name()).WithHint(`"iris job list" shows when it is ready`)
	case jobs.Removing:
		return problem.New(problem.Conflict, "%s is being removed", id.Name())
	case jobs.Left:
		return problem.New(problem.Conflict, "%s was left on the former host of %s", id.Name(), id.Team).
			WithHint(`"iris job remove %s" forgets it; if the team is back on that host, "iris job new --base %s" goes on from its commits`, id.Name(), j.Branch)
	}
	return jobs.NotFound(id)
}

// Choices implements team.Config. A guest gets the team's mode only if it allows less than the default.
func (p *Conversations) Choices(id team.ID) team.Choices {
	j := p.job(id)
	c := team.Choices{Mode: cmp.Or(j.Mode, p.Config().Teams[id.Team].PermissionMode), Model: j.Model, Allowed: j.Allow}
	if p.IsGuest(id) && c.Mode != "plan" && c.Mode != "dontAsk" {
		c.Mode = ""
	}
	if j.Kind == jobs.Worktree {
		// What Claude did in a further worktree would be neither pulled nor removed.
		c.Disallowed = []string{claude.EditsUnder(j.Checkout), "EnterWorktree"}
	}
	return c
}

// jobPrompt tells a job's Claude where it is, and how its work reaches the user.
func jobPrompt(j jobs.Job) string {
	switch j.Kind {
	case jobs.Worktree:
		return fmt.Sprintf("\nThis conversation is the job %s. Your folder is in a git worktree of its own, on the branch %s. "+
			"The user will pull that branch, so keep your work on it. Other jobs share the repository, with its stash and its other branches: "+
			"leave those, and the main checkout, alone.", j.Name, j.Branch)
	case jobs.InPlace, jobs.Fresh:
		return "\nOther conversations may be working in your folder at the same time."
	}
	return ""
}
