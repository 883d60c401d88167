package gate

import (
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// jobIn returns the job that arguments name, or "".
func jobIn(args any) string {
	if j, ok := args.(JobTargeted); ok {
		return *j.TargetJob()
	}
	return ""
}

// splitTarget takes a team that is written TEAM/JOB apart, in the arguments themselves.
// To a caller that has no jobs, such a word is the name of a team that does not exist.
func (r *Request) splitTarget(op *Op, args any) error {
	t, ok := args.(Targeted)
	if !ok || !r.Caller.HasJobs() {
		return nil
	}
	written := *t.Target()
	name, job, hasJob := strings.Cut(written, "/")
	j, takesJob := args.(JobTargeted)
	switch {
	case written == "" && jobIn(args) != "":
		return problem.New(problem.Invalid, "a job belongs to a team; name that too")
	case !hasJob:
		return nil
	case name == "" || job == "":
		return problem.New(problem.Invalid, "%.160q is neither TEAM nor TEAM/JOB", written)
	case !takesJob:
		return problem.New(problem.Invalid, "%s is for a whole team, and %.160q names a job", op.Name, written).WithHint("write just %.80q", name)
	case jobIn(args) != "" && jobIn(args) != job:
		return problem.New(problem.Invalid, "the arguments name two jobs, %.80q and %.80q", job, jobIn(args))
	}
	*t.Target() = name
	*j.TargetJob() = job
	return nil
}
