package policy

import (
	"cmp"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/pkg/team"
)

// Jobs has the operator's jobs.
type Jobs interface {
	Get(id team.ID) (jobs.Job, bool)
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

// checkJob returns an error if the conversation is a job's, and the job can't be worked on.
func (r Rules) checkJob(id team.ID) error {
	if id.Job() == "" {
		return nil
	}
	switch r.job(id).State {
	case jobs.Ready:
		return nil
	case jobs.Making:
		return problem.New(problem.Conflict, "%s has not been made yet", id.Name()).WithHint(`"iris job list" shows when it is ready`)
	case jobs.Removing:
		return problem.New(problem.Conflict, "%s is being removed", id.Name())
	case jobs.Left:
		return problem.New(problem.Conflict, "%s was left on the former host of %s", id.Name(), id.Team).
			WithHint(`"iris job list" shows its folder there, and "iris job remove %s" forgets it`, id.Name())
	}
	return jobs.NotFound(id)
}
