package ops

import (
	"errors"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// This file has what becomes of a team's jobs when the team is moved or removed. Their
// worktrees are never deleted for that.

// retireJob ends a job's conversation, and forgets the job. It touches no folder.
func (p *Parts) retireJob(id team.ID, why error) error {
	// From now on it takes no message.
	err := p.Jobs.Update(id, func(j *jobs.Job) error { j.State = jobs.Removing; return nil })
	if err != nil {
		return err
	}
	if err := p.Teams.Retire(id, why); err != nil {
		return err
	}
	return p.Jobs.Delete(id)
}

// LeaveJobs is for a team that has moved to another host. A job with a worktree stays on
// record, so that the user can find its work. The others are forgotten.
func (p *Parts) LeaveJobs(name string) (failures error) {
	for _, j := range p.Jobs.List(name) {
		if j.Kind != jobs.Worktree {
			failures = errors.Join(failures, p.retireJob(j.ID(), trust.MovedError(name)))
			continue
		}
		stored := p.Jobs.Update(j.ID(), func(j *jobs.Job) error { j.State = jobs.Left; return nil })
		failures = errors.Join(failures, stored, p.Teams.Retire(j.ID(), trust.MovedError(name)))
	}
	return failures
}

// forgetJobs is for a team that has been removed. It says where each worktree stays.
func forgetJobs(env *Env, name string) (warnings []string, failures error) {
	for _, j := range env.Jobs.List(name) {
		if j.Worktree != "" {
			warnings = append(warnings, fmt.Sprintf("the job %s is forgotten; its work stays on the host in %s, on the branch %s", j.ID().Name(), j.Worktree, j.Branch))
		} else {
			warnings = append(warnings, "the job "+j.ID().Name()+" is forgotten")
		}
		failures = errors.Join(failures, env.Jobs.Delete(j.ID()))
	}
	return warnings, failures
}

// movedJobNotices says what an edit of the config has done to the jobs that there were before it.
func movedJobNotices(env *Env, before *config.Config, had []jobs.Job) (notices []string) {
	for _, old := range had {
		name := old.ID().Name()
		now, kept := env.Jobs.Get(old.ID())
		t, listed := env.Config().Teams[old.Team]
		switch {
		case old.Kind == jobs.Fresh || old.State == jobs.Left:
		case !kept:
			notices = append(notices, "the job "+name+" has ended, since its team has moved")
		case now.State == jobs.Left:
			notices = append(notices, fmt.Sprintf("the job %s has ended; its work stays on the former host in %s, on the branch %s", name, now.Worktree, now.Branch))
		case !listed || t.Path == before.Teams[old.Team].Path:
		case now.Kind == jobs.Worktree:
			notices = append(notices, "the job "+name+" stays in "+now.Worktree+", a worktree of the team's former folder")
		default:
			notices = append(notices, "the job "+name+" was made for the team's former folder, and takes no more messages")
		}
	}
	return notices
}

// checkNoJobIsChanging refuses while a command is making or removing one of a team's jobs.
func checkNoJobIsChanging(env *Env, name string) error {
	for _, j := range env.Jobs.List(name) {
		if j.Halfway() && !env.Jobs.Unfinished(j.ID()) {
			return problem.New(problem.Conflict, "%s is being made or removed right now", j.ID().Name()).
				WithHint("wait for that, or interrupt the command that is doing it")
		}
	}
	return nil
}

// unseenSetups returns a warning for each of a team's jobs whose making has not been seen to end.
func unseenSetups(env *Env, name string) (warnings []string) {
	for _, j := range env.Jobs.List(name) {
		if j.State == jobs.Making && j.Maker != "" {
			warnings = append(warnings, "iris has not seen the setup of "+j.ID().Name()+" end; its host stops it when it finds the link closed")
		}
	}
	return warnings
}

// jobFindings reports a team's jobs that are not yet cleared away, and those that it has left on a former host.
func jobFindings(env *Env, name string) (list []wire.Finding) {
	var left []string
	for _, j := range env.Jobs.List(name) {
		if env.Jobs.Unfinished(j.ID()) {
			list = append(list, wire.Finding{
				Code: "job_unfinished", Severity: health.Warning, Team: name, Hint: "iris keeps trying",
				Message: "the making or removal of " + j.ID().Name() + " was cut short, and its host has not confirmed that nothing is left",
			})
		}
		if j.State == jobs.Left {
			left = append(left, j.Name)
		}
	}
	if len(left) == 0 {
		return list
	}
	return append(list, wire.Finding{
		Code: "jobs_left", Severity: health.Warning, Team: name, Message: name + " has moved, and left jobs on its former host: " + strings.Join(left, ", "),
		Hint: `"iris job list ` + name + `" shows their folders there, and "iris job remove" forgets one`,
	})
}
