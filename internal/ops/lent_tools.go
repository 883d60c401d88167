package ops

import (
	"context"
	"encoding/json"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/pkg/access"
)

// LentResult is an upstream's own result, with only its secrets masked.
type LentResult struct {
	Raw     json.RawMessage
	isError bool
}

// Failure implements gate.Failing.
func (r *LentResult) Failure() error {
	if r.isError {
		return problem.New(problem.Failed, "the tool reported an error")
	}
	return nil
}

// ErrNoSuchTool is the answer to a call that the rules allow but nothing serves.
var ErrNoSuchTool = problem.New(problem.NotFound, "there is no tool of that name; tools/list shows yours")

// LendingPermission is what an operator's credential needs for a lent tool,
// which acts with the user's own rights.
const LendingPermission = access.Admin

// Lent returns the operation for a tool that is not iris's own. It passes the
// same gate, whether or not an upstream has such a tool.
func Lent(env *Env, name string) *gate.Op {
	tool, pinned := env.Upstreams.Lookup(name)
	_, owned := env.Upstreams.Owns(name)
	op := &gate.Op{
		Name: name, Permission: LendingPermission, ForTeams: true, Opaque: true, Lent: owned, Unknown: !pinned,
		Decode: func(raw json.RawMessage) (any, error) {
			if !owned {
				return raw, ErrNoSuchTool
			}
			return raw, nil
		},
		Run: func(ctx context.Context, call *gate.Call, args any) (any, error) {
			raw, isError, err := env.Upstreams.Call(ctx, env.Rules.Borrower(call.Chain), name, args.(json.RawMessage),
				func(p upstream.Progress) { call.Progress(p.Progress, p.Total, p.Message) })
			return &LentResult{raw, isError}, err
		},
	}
	if tool.ReadOnly {
		op.Effect = access.Reads
	}
	return op
}
