package ops

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

const diffTimeout = 2 * time.Minute

func teamDiff(ctx context.Context, env *Env, call *gate.Call, a *wire.DiffArgs) (*wire.Diff, error) {
	id, err := namedConversation(env, call, a.Team, a.CallerArg)
	if err != nil {
		return nil, err
	}
	ctx, done, err := whileInTouch(ctx, env, readerOf(call, id))
	if err != nil {
		return nil, err
	}
	defer done()

	result := &wire.Diff{Team: id.Team, Job: id.Job()}
	start := env.Policy.Folder(id)
	folder, err := workFolder(ctx, env, id, start)
	switch {
	case problem.KindOf(err) == problem.Conflict:
		folder = start
		result.LeftOut = []changes.LeftOut{{
			Reason: "worktree", Why: err.Error() + ", so these are the changes in the team's own folder",
			Paths: []string{cmp.Or(shownWorktree(env, call, id), "its worktree")},
		}}
	case err != nil:
		return nil, err
	default:
		result.Folder = shownWorktree(env, call, id)
	}

	job, _ := env.Jobs.Get(id)
	d, err := readChanges(ctx, env, id, folder, changes.Query{Since: a.Since, Stat: a.Stat, Start: job.Base, Checkout: job.Checkout})
	if err != nil {
		return nil, err
	}
	result.Base = d.Base
	result.Files = d.Files
	result.LeftOut = append(result.LeftOut, d.LeftOut...)
	if utf8.Valid(d.Patch) {
		result.Patch = string(d.Patch)
	} else {
		result.PatchBase64 = d.Patch
	}
	return result, nil
}

func readChanges(ctx context.Context, env *Env, id team.ID, folder string, query changes.Query) (*changes.Diff, error) {
	script, err := query.Script()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, diffTimeout)
	defer cancel()
	name := id.Name()
	output, err := env.Hosts.RunInFolder(ctx, id.Team, folder, script, changes.MaxBytes)
	switch {
	case problem.KindOf(err) == problem.TooLarge:
		return nil, problem.New(problem.TooLarge, "the changes of %s take more than %d MB", name, changes.MaxBytes>>20).
			WithHint(`list them with "iris team diff %s --stat", and have its .gitignore leave out what is built`, name)
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		return nil, problem.New(problem.Failed, "the changes of %s were not read within %s", name, diffTimeout).WithHint(`run "iris doctor %s"`, id.Team)
	case err != nil:
		return nil, problem.Private(problem.Failed, "cannot read the changes of %s: %w", name, err)
	}
	return query.Parse(name, output)
}
