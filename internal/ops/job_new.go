package ops

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	// makeTimeout is for the checkout and jobSetup together.
	makeTimeout = time.Hour
	// undoTimeout is how long a job that has failed waits for its host to confirm that nothing is left.
	undoTimeout = 15 * time.Second
	// setupPace is the pause after each piece of jobSetup's output, so that a flood comes in
	// few events, and no watcher falls behind.
	setupPace = 5 * time.Millisecond
)

func newJob(ctx context.Context, env *Env, call *gate.Call, a *wire.NewJobArgs) (*wire.MadeJob, error) {
	j, err := draftJob(a)
	if err != nil {
		return nil, err
	}
	id := j.ID()
	release, err := holdJob(ctx, env, id)
	if err != nil {
		return nil, err
	}
	defer release()
	defer env.Events.Publish(events.Event{Type: events.JobSetup, Team: id.Team, Caller: id.Caller, Status: "ended"}, nil)
	ctx, done, err := whileInTouch(ctx, env, team.JobID(a.Team, ""))
	if err != nil {
		return nil, err
	}
	defer done()
	if err := finishJob(ctx, env, id, false); err != nil {
		return nil, unfinishedError(id, err)
	}
	if err := env.Jobs.Add(j); err != nil {
		return nil, err
	}

	j, warnings, err := makeJob(ctx, env, j, a)
	if err == nil && j.Base != "" {
		err = recordCommits(ctx, env, call, "job_made", id, "base="+j.Base+textIf(j.FromChanges != "", " changes="+j.FromChanges))
	}
	if err == nil {
		j.State = jobs.Ready
		err = changeJob(env, id, jobs.Making, func(stored *jobs.Job) { *stored = j })
	}
	if err != nil {
		return nil, undoJob(ctx, env, id, err)
	}
	return &wire.MadeJob{Job: jobOf(env, call, j), Warnings: warnings}, nil
}

// draftJob checks the arguments, and returns the job that they describe.
func draftJob(a *wire.NewJobArgs) (jobs.Job, error) {
	if a.Job == "" {
		return jobs.Job{}, errNoJobNamed(a.Team)
	}
	claude := config.JobClaude{Model: a.Model, Mode: a.Mode, Allow: a.Allow}
	if err := cmp.Or(jobs.ValidName(a.Job), claude.Check(), checkStart(a)); err != nil {
		return jobs.Job{}, err
	}
	j := jobs.Job{
		Team: a.Team, Name: a.Job, Kind: jobs.InPlace, State: jobs.Making, CreatedAt: time.Now(),
		Model: claude.Model, Mode: claude.Mode, Allow: claude.Allow,
	}
	if !a.InPlace {
		j.Kind = jobs.Worktree
		j.Token = strings.ToLower(rand.Text())
	}
	return j, nil
}

// checkStart checks the arguments that say what a job starts from.
func checkStart(a *wire.NewJobArgs) error {
	hasFrom := a.FromCommit != "" || a.FromChanges != ""
	switch {
	case a.InPlace && (a.Base != "" || hasFrom):
		return problem.New(problem.Invalid, "a job that shares its team's folder cannot start from another commit")
	case a.Base != "" && hasFrom:
		return problem.New(problem.Invalid, "give base or fromCommit, not both")
	case len(a.Base) > 256 || strings.HasPrefix(a.Base, "-"):
		return problem.New(problem.Invalid, "%.80q is not a revision", a.Base).WithHint("name a commit, such as main or HEAD~3")
	case hasFrom && !jobs.IsObjectID(a.FromCommit), a.FromChanges != "" && !jobs.IsObjectID(a.FromChanges):
		return problem.New(problem.Invalid, "fromCommit, and fromChanges if it is given, must be whole commit ids")
	}
	return nil
}

// makeJob has the host make what a stored job needs.
func makeJob(ctx context.Context, env *Env, j jobs.Job, a *wire.NewJobArgs) (_ jobs.Job, warnings []string, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, makeTimeout, problem.New(problem.Failed, "its checkout and jobSetup took more than an hour"))
	defer cancel()
	id, site := j.ID(), siteOf(env, j.Team)
	if j.Kind == jobs.InPlace {
		j.TeamFolder = jobs.FolderDigest(site.Team.Path)
		return j, nil, site.CheckFolder(ctx)
	}
	return site.Make(ctx, jobs.Order{
		Job: j, Revision: cmp.Or(a.FromCommit, a.Base), FromDesktop: a.FromCommit != "", Changes: a.FromChanges,
		Planned: func(planned jobs.Job) error {
			// The socket then refuses jobSetup as it does the team's Claude.
			if maker, ok := script.ParseHandle(planned.Maker); ok && !site.Team.IsRemote() {
				env.Hosts.Local.Add(j.Team, maker)
			}
			return changeJob(env, id, jobs.Making, func(stored *jobs.Job) { *stored = planned })
		},
		Show: func(text string) {
			env.Events.Publish(events.Event{Type: events.JobSetup, Team: id.Team, Caller: id.Caller}, text)
			time.Sleep(setupPace)
		},
	})
}

// undoJob takes away what there is of a job that could not be made, and returns the error to report.
func undoJob(ctx context.Context, env *Env, id team.ID, cause error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
	defer cancel()
	err := jobError("cannot make", id, cause)
	// Nobody has worked in it, and the desktop still has what it sent.
	if finishJob(ctx, env, id, true) == nil {
		return err
	}
	const unconfirmed = `its host has not confirmed that nothing is left; iris keeps trying, and "iris job list" shows the job until then`
	if hint := problem.Hint(cause); hint != "" {
		return err.WithHint("%s; %s", hint, unconfirmed)
	}
	return err.WithHint(unconfirmed)
}

// jobError says what could not be done to a job, and why.
func jobError(cannot string, id team.ID, cause error) *problem.Error {
	kind := problem.Failed
	if worded, ok := errors.AsType[*problem.Error](cause); ok {
		kind = worded.Kind
	}
	return problem.Private(kind, "%s %s: %w", cannot, id.Name(), cause).Saying("%s %s: %s", cannot, id.Name(), problem.Public(cause))
}

func unfinishedError(id team.ID, cause error) error {
	return jobError("cannot clear away the earlier", id, cause).
		WithHint(`try again when its host answers, choose another name, or run "iris job remove --forget %s"`, id.Name())
}
