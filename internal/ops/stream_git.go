package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/config"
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
	limit  int64 // on what the host sends
	event  string
	commit string   // that is to arrive on the host, if any
	job    jobs.Job // that is pulled, if any
}

// servePull records a job as pulled only once the caller has ended its direction, by which
// it says that the commits are on its branch.
func servePull(ctx context.Context, env *Env, call *gate.Call, id team.ID, to gitfacts.Receiver, r *relay) error {
	job, _ := env.Jobs.Get(id)
	folder, source, err := gitFolder(ctx, env, id, job)
	if err != nil {
		return err
	}
	limit := env.Config().Settings.Limits.PullBytes
	x := gitExchange{id: id, folder: folder, limit: limit, event: eventPull, job: job}
	// Asking for the account's PATH takes as long as a small pull, and most repositories don't need it.
	account, known := env.Hosts.KnownAccount(env.Config().Teams[id.Team])
	text, err := source.Pull(to, known)
	if err != nil {
		return err
	}
	state, err := x.runAs(ctx, env, call, r, account, text)
	if errors.Is(err, commits.ErrNeedsPath) {
		text, _ = source.Pull(to, true) // its arguments have been checked
		state, err = x.run(ctx, env, call, r, text)
	}
	if errors.Is(err, errOverLimit) {
		return problem.New(problem.TooLarge, "%s sent more than %s, which is settings.limits.pullBytes", id.Name(), transfer.Size(limit)).
			WithHint(`have its .gitignore leave out what is built, or raise the limit with "iris config edit"`)
	}
	if err != nil || !source.Worktree {
		return err
	}
	return recordPulled(env, job, state.Head, state.Tree)
}

// recordPulled stores what the desktop has of a job, which "job remove" then need not keep.
// Without a tree, the one that is stored stays.
func recordPulled(env *Env, job jobs.Job, commit, tree string) error {
	return env.Jobs.Update(job.ID(), func(j *jobs.Job) error {
		if !j.CreatedAt.Equal(job.CreatedAt) {
			return problem.New(problem.Conflict, "%s was removed meanwhile", job.ID().Name())
		}
		j.PulledCommit = commit
		j.PulledTree = cmp.Or(tree, j.PulledTree)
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
	x := gitExchange{id: id, folder: folder, limit: maxAnswers, event: eventPush, commit: commit}
	if _, err := x.run(ctx, env, call, r, target.Push(commit)); err != nil || !target.Worktree {
		return err
	}
	return recordPulled(env, job, commit, "")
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
	x := gitExchange{id: id, folder: env.Policy.Folder(id), limit: maxAnswers, event: eventFrom, commit: commit}
	_, err := x.run(ctx, env, call, r, commits.From(commit))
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
	return job.Worktree, commits.Folder{
		Worktree: true, Branch: job.Branch, Base: job.Base, Checkout: job.Checkout, FromChanges: job.FromChanges, PulledTree: job.PulledTree,
	}, nil
}

// run runs a script in the environment that the team's Claude has, which git's filters need.
// It returns the state that the host reported, once both sides have ended well.
func (x gitExchange) run(ctx context.Context, env *Env, call *gate.Call, r *relay, text string) (gitfacts.State, error) {
	account, err := env.Hosts.Account(ctx, x.id.Team, env.Config().Teams[x.id.Team])
	if err != nil {
		return gitfacts.State{}, x.hostError(err)
	}
	return x.runAs(ctx, env, call, r, account, text)
}

func (x gitExchange) runAs(ctx context.Context, env *Env, call *gate.Call, r *relay, account script.Account, text string) (state gitfacts.State, err error) {
	t := env.Config().Teams[x.id.Team]
	text = script.Enter(t, x.folder) + script.Workplace{Team: t, Account: account}.Environment(x.id.Team) +
		"own_path=$PATH:$own_path\nplain_tools\n" + text
	err = env.Hosts.Transfer(ctx, x.id.Team, t, text, func(c *host.Transfer) error {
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
		first, _ := wire.Encode(wire.Repository{Team: x.id.Team, Job: x.id.Job(), Source: x.source(t, state), FromChanges: x.job.FromChanges, State: state})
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
	return state, x.hostError(err)
}

// source tells a job from an earlier one of its name, and a team's folder from one that it had
// before. A folder that is not a job's own holds other work on each of its branches.
func (x gitExchange) source(t config.Team, state gitfacts.State) string {
	branch := state.Branch
	if x.folder == x.job.Worktree {
		branch = ""
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", t.Place(), x.folder, branch, x.job.Token+x.job.CreatedAt.UTC().Format(time.RFC3339)))
	return hex.EncodeToString(sum[:8])
}

func (x gitExchange) hostError(err error) error {
	if problem.KindOf(err) == problem.Internal {
		return problem.Private(problem.Failed, "%s: %w", x.id.Name(), err)
	}
	return err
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
