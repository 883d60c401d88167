package ops

import (
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/internal/wire"
)

const diffTimeout = 2 * time.Minute

func teamDiff(ctx context.Context, env *Env, call *gate.Call, a *wire.DiffArgs) (*wire.Diff, error) {
	query := changes.Query{Since: a.Since, Stat: a.Stat}
	script, err := query.Script()
	if err != nil {
		return nil, err
	}
	// A team that has been cut off is not contacted, and the read ends if it is cut off meanwhile.
	withdrawn := env.Trust.Calls(a.Team)
	if err := env.Policy.Allow(ctx, ownConversation(call, a.Team), ""); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, diffTimeout)
	defer cancel()
	defer context.AfterFunc(withdrawn, cancel)()

	output, err := env.Hosts.RunInFolder(ctx, a.Team, env.Policy.Folder(ownConversation(call, a.Team)), script, changes.MaxBytes)
	switch {
	case problem.KindOf(err) == problem.TooLarge:
		return nil, problem.New(problem.TooLarge, "the changes of %s take more than %d MB", a.Team, changes.MaxBytes>>20).
			WithHint(`list them with "iris team diff %s --stat", and have its .gitignore leave out what is built`, a.Team)
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		return nil, problem.New(problem.Failed, "the changes of %s were not read within %s", a.Team, diffTimeout).WithHint(`run "iris doctor %s"`, a.Team)
	case err != nil:
		return nil, problem.Private(problem.Failed, "cannot read the changes of %s: %w", a.Team, err)
	}
	d, err := query.Parse(a.Team, output)
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(d.Patch) {
		return &wire.Diff{Team: a.Team, Base: d.Base, Files: d.Files, PatchBase64: d.Patch}, nil
	}
	return &wire.Diff{Team: a.Team, Base: d.Base, Files: d.Files, Patch: string(d.Patch)}, nil
}
