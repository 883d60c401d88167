package ops

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func listJobs(ctx context.Context, env *Env, call *gate.Call, a *wire.ListJobsArgs) (*wire.JobList, error) {
	list := &wire.JobList{Jobs: []wire.Job{}}
	for _, j := range env.Jobs.List(a.Team) {
		if !call.Reaches(j.Team) {
			continue
		}
		listed := jobOf(env, call, j)
		if c, _ := findConversation(env, j.ID()); c.SessionID != "" { // an earlier job of that name may have left messages
			latest, err := env.Teams.LatestStatus(ctx, j.ID())
			if err != nil {
				return nil, err
			}
			listed.LastMessage = wire.MessageStatus(latest)
		}
		list.Jobs = append(list.Jobs, listed)
	}
	return list, nil
}

func jobOf(env *Env, call *gate.Call, j jobs.Job) wire.Job {
	c, _ := findConversation(env, j.ID())
	return wire.Job{
		Team: j.Team, Job: j.Name, Kind: string(j.Kind), State: string(j.State), Unfinished: env.Jobs.Unfinished(j.ID()),
		Status: wire.State(c.State), Queued: c.Queued, Folder: folderShown(env, call, j), Branch: j.Branch, Base: j.Base,
		Model: j.Model, Mode: j.Mode, Allow: j.Allow, CreatedAt: j.CreatedAt.UnixMilli(),
	}
}

// folderShown returns a job's folder, unless that could show a variable's value to credentials without admin.
func folderShown(env *Env, call *gate.Call, j jobs.Job) string {
	if call.IsOperator() && !call.Grants.Has(access.Admin) && env.Config().PlaceHasVariable(j.Team) {
		return ""
	}
	return j.Folder
}

func errNoJobNamed(name string) error {
	return problem.New(problem.Invalid, "%s is a team; name the job too", name).WithHint("write %s/JOB", name)
}

func siteOf(env *Env, name string) jobs.Site {
	return jobs.Site{Name: name, Team: env.Config().Teams[name], Converse: env.Hosts.Converse}
}

// holdJob is Store.Hold, for long enough that a job which was interrupted can be undone.
func holdJob(ctx context.Context, env *Env, id team.ID) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, undoTimeout+time.Second)
	defer cancel()
	letGo, err := env.Jobs.Hold(ctx, id)
	if err != nil {
		return nil, err
	}
	return func() {
		letGo()
		env.Events.Publish(events.Event{Type: events.Changed}, nil)
	}, nil
}

// changeJob changes a job that is still in the given state. Meanwhile its team may have
// been moved or removed.
func changeJob(env *Env, id team.ID, from jobs.State, change func(*jobs.Job)) error {
	return env.Jobs.Update(id, func(j *jobs.Job) error {
		if j.State != from {
			return problem.New(problem.Conflict, "%s has been moved or removed meanwhile", id.Team)
		}
		change(j)
		return nil
	})
}
