package ops

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// removeTimeout leaves time to delete a large worktree from a slow disk.
const removeTimeout = 15 * time.Minute

var errJobRemoved = problem.New(problem.Conflict, "the job was removed")

func removeJob(ctx context.Context, env *Env, call *gate.Call, a *wire.RemoveJobArgs) (*wire.Outcome, error) {
	if a.Job == "" {
		return nil, errNoJobNamed(a.Team)
	}
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	release, err := holdJob(ctx, env, id)
	if err != nil {
		return nil, err
	}
	defer release()
	j, exists := env.Jobs.Get(id)
	if !exists {
		return nil, jobs.NotFound(id)
	}
	if !a.Force {
		if err := checkJobIsIdle(env, id); err != nil {
			return nil, err
		}
	}
	if a.Forget || j.State == jobs.Left {
		return forgetJob(env, call, j)
	}
	if _, listed := env.Config().Teams[a.Team]; !listed {
		return nil, problem.New(problem.Conflict, "%s is no longer in the config, so its host can't be reached", a.Team).
			WithHint(`put it back, or run "iris job remove --forget %s"`, id.Name())
	}
	ctx, done, err := whileInTouch(ctx, env, team.JobID(a.Team, ""))
	if err != nil {
		return nil, err
	}
	defer done()
	ctx, cancel := context.WithTimeout(ctx, removeTimeout)
	defer cancel()

	// A first look, so that a refusal, or a host that is away, costs the job nothing.
	if j.State == jobs.Ready && j.Kind == jobs.Worktree {
		found, err := siteOf(env, j.Team).Inspect(ctx, j, a.Force)
		if err != nil {
			return nil, removalError(env, id, err)
		}
		if len(found.Work) > 0 {
			return nil, workError(id, found)
		}
	}
	found, err := takeJobAway(ctx, env, j, a.Force)
	if err != nil {
		return nil, removalError(env, id, err)
	}
	if len(found.Work) > 0 {
		return nil, workError(id, found)
	}
	o := &wire.Outcome{Team: a.Team, Message: "removed " + id.Name(), Warnings: found.Kept}
	if ids := describeCommits(j, found); ids != "" && recordCommits(ctx, env, call, "job_removed", id, ids) != nil {
		o.Warn("the audit log could not take its commits: " + ids)
	}
	o.Message += whereItWas(found)
	return o, nil
}

// whereItWas names the commits by which a removed job's work can be found on its host, until git prunes them.
func whereItWas(found jobs.Findings) string {
	return textIf(found.Tip != "", fmt.Sprintf("; its branch was at %.12s", found.Tip)) +
		textIf(found.Head != "" && found.Head != found.Tip, fmt.Sprintf("; its HEAD was at %.12s", found.Head)) +
		textIf(found.Uncommitted != "", fmt.Sprintf("; its uncommitted work is the commit %.12s", found.Uncommitted))
}

// checkJobIsIdle refuses a job whose Claude has something to finish.
func checkJobIsIdle(env *Env, id team.ID) error {
	c, _ := findConversation(env, id)
	const orForce = ", or remove it with --force"
	switch {
	case c.State == team.Opened:
		return problem.New(problem.Conflict, "%s is open in Claude's own screen", id.Name()).WithHint("leave that screen" + orForce)
	case c.Running != "" || c.Queued > 0:
		return problem.New(problem.Conflict, "%s has messages that have not finished", id.Name()).
			WithHint(`wait for them, end them with "iris team cancel --all %s"`+orForce, id.Name())
	case c.Working:
		return problem.New(problem.Conflict, "%s has background tasks that have not finished", id.Name()).
			WithHint(`wait for them, end them with "iris team cancel --all %s"`+orForce, id.Name())
	}
	return nil
}

// takeJobAway ends a job's Claude, and deletes its worktree, its inbox and its record. The
// caller holds the job. If there is work to lose, the job is left ready, as it is if its
// Claude has not been seen to end. After any later failure it stays on record as halfway.
func takeJobAway(ctx context.Context, env *Env, j jobs.Job, force bool) (found jobs.Findings, err error) {
	id := j.ID()
	halfway := jobs.Removing
	if j.State == jobs.Making {
		halfway = jobs.Making
	}
	backToReady := func() error { return changeJob(env, id, halfway, func(j *jobs.Job) { j.State = jobs.Ready }) }
	if j.State == jobs.Ready {
		if err := changeJob(env, id, jobs.Ready, func(j *jobs.Job) { j.State = jobs.Removing }); err != nil {
			return found, err
		}
	}
	if err := endJobsClaude(env, id, force); err != nil {
		if j.State == jobs.Ready {
			err = errors.Join(err, backToReady())
		}
		return found, err
	}
	if j.Worktree != "" {
		found, err = siteOf(env, j.Team).Remove(ctx, j, force)
		if err != nil {
			return found, err
		}
		if len(found.Work) > 0 {
			return found, backToReady()
		}
	}
	if j.State == jobs.Making {
		return found, env.Jobs.Delete(id)
	}
	if err := env.Files.RemoveInbox(ctx, id); err != nil {
		return found, problem.Private(problem.Failed, "its inbox is still on the host: %w", err).Saying("its inbox is still on the host")
	}
	return found, env.retireJob(id, errJobRemoved)
}

func endJobsClaude(env *Env, id team.ID, force bool) error {
	if _, err := env.Teams.Sleep(isConversation(id), force); err != nil {
		return err
	}
	if len(env.Hosts.EndLeftovers(isConversation(id), stopWait)) > 0 {
		return problem.New(problem.Failed, "its host has not confirmed that its Claude has ended")
	}
	return nil
}

// forgetJob drops a job's record, and says what stays on its host.
func forgetJob(env *Env, call *gate.Call, j jobs.Job) (*wire.Outcome, error) {
	id := j.ID()
	tasks := tasksStartedBy(env, id, "")
	if err := env.retireJob(id, errJobRemoved); err != nil {
		return nil, err
	}
	o := &wire.Outcome{Team: j.Team, Message: "forgot " + id.Name() + ", and deleted nothing on its host"}
	o.Warnings = confirmStop(env, call, isConversation(id), tasks).warnings
	if j.Worktree != "" {
		o.Warn(fmt.Sprintf(`its worktree %s and its branch %s may still be there; "git worktree remove" and "git branch -D" delete them`, j.Worktree, j.Branch))
	}
	return o, nil
}

func describeCommits(j jobs.Job, found jobs.Findings) string {
	return strings.TrimSpace(textIf(j.Base != "", "base="+j.Base) + textIf(found.Tip != "", " branch="+found.Tip) + textIf(found.Head != "", " head="+found.Head) +
		textIf(found.Uncommitted != "", " uncommitted="+found.Uncommitted))
}

func workError(id team.ID, found jobs.Findings) error {
	return problem.New(problem.Conflict, "%s has work that would be lost: %s", id.Name(), strings.Join(found.Work, "; ")).
		WithHint("%s; --force deletes it all", strings.Join(found.Remedies, "; "))
}

func removalError(env *Env, id team.ID, cause error) error {
	next := "the job is as it was, so try again"
	if j, _ := env.Jobs.Get(id); j.Halfway() {
		next = "iris keeps trying"
	}
	return jobError("cannot remove", id, cause).
		WithHint(`%s; if its host is gone for good, "iris job remove --forget %s" drops the job and deletes nothing there`, next, id.Name())
}
