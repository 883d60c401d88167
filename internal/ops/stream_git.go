package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/commits"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// The audit events that have the host's commit ids. Each is written before any commit travels.
const (
	eventPull = "git_pull"
	eventPush = "git_push"
	eventFrom = "git_from"
)

// maxAnswers bounds what a host says while it is sent commits.
const maxAnswers = 64 << 20

// gitExchange is one run of a script of package commits.
type gitExchange struct {
	id     team.ID
	folder string
	script string
	limit  int64 // on what the host sends
	event  string
	commit string // that is to arrive on the host, if any
}

// servePull records a job as pulled only once the caller has ended its direction, by which
// it says that the commits are on its branch.
func servePull(ctx context.Context, env *Env, call *gate.Call, id team.ID, to gitfacts.Receiver, r *relay) error {
	job, _ := env.Jobs.Get(id)
	folder, source, err := gitFolder(ctx, env, id, job)
	if err != nil {
		return err
	}
	text, err := source.Pull(to)
	if err != nil {
		return err
	}
	limit := env.Config().Settings.Limits.PullBytes
	state, err := gitExchange{id: id, folder: folder, script: text, limit: limit, event: eventPull}.run(ctx, env, call, r)
	if errors.Is(err, errOverLimit) {
		return problem.New(problem.TooLarge, "%s sent more than %s, which is settings.limits.pullBytes", id.Name(), transfer.Size(limit)).
			WithHint(`have its .gitignore leave out what is built, or raise the limit with "iris config edit"`)
	}
	if err != nil || !source.Worktree {
		return err
	}
	if len(state.LeftOut) > 0 {
		return recordPulled(env, job, "", "")
	}
	return recordPulled(env, job, state.Head, state.Tree)
}

// recordPulled stores what the desktop has of a job, which "job remove" then need not keep.
func recordPulled(env *Env, job jobs.Job, commit, tree string) error {
	return env.Jobs.Update(job.ID(), func(j *jobs.Job) error {
		if !j.CreatedAt.Equal(job.CreatedAt) {
			return problem.New(problem.Conflict, "%s was removed meanwhile", job.ID().Name())
		}
		j.PulledCommit = commit
		j.PulledTree = tree
		return nil
	})
}

func servePush(ctx context.Context, env *Env, call *gate.Call, id team.ID, commit string, r *relay) error {
	if err := cmp.Or(checkCommitID(commit), checkNobodyAtWork(env, id)); err != nil {
		return err
	}
	job, _ := env.Jobs.Get(id)
	folder, target, err := gitFolder(ctx, env, id, job)
	if err != nil {
		return err
	}
	before, err := gitExchange{id: id, folder: folder, script: target.Push(commit), limit: maxAnswers, event: eventPush, commit: commit}.run(ctx, env, call, r)
	if err != nil || !target.Worktree || before.Head == commit {
		return err
	}
	// Any other HEAD may be of a pull that left something out.
	if before.Head == job.PulledCommit || before.Head == job.Base {
		return recordPulled(env, job, commit, "")
	}
	return nil
}

// checkNobodyAtWork refuses while any Claude is in mid-turn in the conversation's folder.
func checkNobodyAtWork(env *Env, id team.ID) error {
	folderOf := func(id team.ID) string { return cmp.Or(env.Teams.Worktree(id), env.Policy.Folder(id)) }
	for _, c := range env.Teams.Conversations(func(other team.ID) bool { return other.Team == id.Team }) {
		if (c.Running != "" || c.State == team.Busy) && folderOf(c.ID) == folderOf(id) {
			return problem.New(problem.Conflict, "the Claude of %s is at work, and a push would change the files under it", c.Name()).
				WithHint(`push when it has replied, or stop it with "iris team cancel %s"`, c.Name())
		}
	}
	return nil
}

func serveFrom(ctx context.Context, env *Env, call *gate.Call, id team.ID, commit string, r *relay) error {
	if err := checkCommitID(commit); err != nil {
		return err
	}
	_, err := gitExchange{id: id, folder: env.Policy.Folder(id), script: commits.From(commit), limit: maxAnswers, event: eventFrom, commit: commit}.run(ctx, env, call, r)
	return err
}

func checkCommitID(commit string) error {
	if !gitfacts.IsID(commit) {
		return problem.New(problem.Invalid, `the argument "commit" must be the full id of a commit`)
	}
	return nil
}

// gitFolder returns where a conversation's commits are: at the top of a job's own
// worktree, or wherever else its Claude works.
func gitFolder(ctx context.Context, env *Env, id team.ID, job jobs.Job) (string, commits.Folder, error) {
	own := env.Policy.Folder(id)
	folder, err := workFolder(ctx, env, id, own)
	if job.Kind != jobs.Worktree || folder != own || err != nil {
		return folder, commits.Folder{Elsewhere: folder != own}, err
	}
	earlier := []commits.Work{{On: job.Base, Tree: job.FromChanges}, {On: job.PulledCommit, Tree: job.PulledTree}}
	return job.Worktree, commits.Folder{Worktree: true, Branch: job.Branch, Base: job.Base, Earlier: earlier}, nil
}

// run returns the state that the host reported, once both sides have ended well.
func (x gitExchange) run(ctx context.Context, env *Env, call *gate.Call, r *relay) (state gitfacts.State, err error) {
	t := env.Config().Teams[x.id.Team]
	err = env.Hosts.Transfer(ctx, x.id.Team, t, script.Enter(t, x.folder)+x.script, func(c *host.Transfer) error {
		state, err = commits.ReadState(c.Stdout, x.id.Name())
		if errors.Is(err, commits.ErrNoState) {
			return x.failure(c)
		} else if err != nil {
			return err
		}
		if err := recordCommits(ctx, env, call, x.event, x.id, x.detail(state)); err != nil {
			return err
		}
		if err := r.open(c.Stdin, c.Counting); err != nil {
			return err
		}
		first, _ := wire.Encode(wire.Repository{Team: x.id.Team, Job: x.id.Job(), State: state})
		if _, err := r.caller.Write(append(first, '\n')); err != nil {
			return errCallerLeft
		}
		if err := r.forward(c.Counting(c.Stdout), x.limit); err != nil {
			return err
		}
		if c.Wait() != nil {
			return x.failure(c)
		}
		return nil
	})
	if err == nil {
		return state, r.finish(ctx)
	}
	if problem.KindOf(err) == problem.Internal {
		err = problem.Private(problem.Failed, "%s: %w", x.id.Name(), err)
	}
	return state, err
}

func (x gitExchange) failure(c *host.Transfer) error {
	return problem.Private(problem.Failed, "git failed on the host of %s: %w", x.id.Name(), c.Failure())
}

func (x gitExchange) detail(state gitfacts.State) string {
	detail := fmt.Sprintf("head=%s", state.Head)
	if state.Work != "" && state.Work != state.Head {
		detail += " uncommitted=" + state.Work
	}
	if x.commit != "" {
		detail += " commit=" + x.commit
	}
	return detail
}
