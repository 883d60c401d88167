package ops

import (
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/pkg/access"
)

const diffTimeout = 2 * time.Minute

// DiffArgs says which of a team's changes to read.
type DiffArgs struct {
	OnTeam
	Since string `json:"since,omitempty" jsonschema:"The commit to compare the folder with. Default HEAD."`
	Stat  bool   `json:"stat,omitempty" jsonschema:"Only list the files, without the patch."`
}

// Diff is a team's uncommitted work.
type Diff struct {
	Team  string         `json:"team"`
	Base  string         `json:"base"` // the id of what the folder was compared with
	Files []changes.File `json:"files"`
	// JSON can't hold every byte, so a patch that is not UTF-8 comes as PatchBase64.
	Patch       string `json:"patch,omitempty"`
	PatchBase64 []byte `json:"patchBase64,omitempty"`
}

// TeamDiff reads a team's changes. It needs the permission to send a message,
// since whoever has that can already learn what is in the folder.
var TeamDiff = define(Spec{
	Name: "team_diff", Title: "See what a team has changed",
	Description: "Return the uncommitted work in a team's folder, untracked files included, as a patch that git apply takes. It wakes no Claude, and changes nothing.",
	Route:       "GET /api/teams/diff", Permission: access.TeamTell, Effect: gate.Reads,
}, func(ctx context.Context, env *Env, call *gate.Call, a *DiffArgs) (*Diff, error) {
	query := changes.Query{Since: a.Since, Stat: a.Stat}
	script, err := query.Script()
	if err != nil {
		return nil, err
	}
	// A team that has been cut off is not contacted, and the read ends if it is cut off meanwhile.
	withdrawn := env.Trust.Calls(a.Team)
	if err := env.Allow(ctx, ownConversation(call, a.Team), ""); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, diffTimeout)
	defer cancel()
	defer context.AfterFunc(withdrawn, cancel)()

	output, err := env.Hosts.RunInFolder(ctx, a.Team, script, changes.MaxBytes)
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
		return &Diff{Team: a.Team, Base: d.Base, Files: d.Files, PatchBase64: d.Patch}, nil
	}
	return &Diff{Team: a.Team, Base: d.Base, Files: d.Files, Patch: string(d.Patch)}, nil
})
