package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
)

func releaseQueue(_ context.Context, env *Env, _ *gate.Call, a *wire.ReleaseArgs) (*wire.Outcome, error) {
	held := env.Teams.Held()
	if !a.Discard {
		return &wire.Outcome{Message: fmt.Sprintf("held messages released: %d", len(held))}, env.Teams.Release()
	}
	for _, id := range held {
		env.Teams.CancelMessage(id, problem.New(problem.Conflict, "it was queued before this home was copied, and was discarded"))
	}
	return &wire.Outcome{Message: fmt.Sprintf("held messages discarded: %d", len(held))}, nil
}

func heldQueueFindings(env *Env) []wire.Finding {
	held := len(env.Teams.Held())
	if held == 0 {
		return nil
	}
	return []wire.Finding{{
		Code: "queue_held", Severity: health.Warning,
		Message: fmt.Sprintf("this home is a copy or a restored backup, so it holds the queued messages that the original may run: %d", held),
		Hint:    `run "iris release-queue" to deliver them here, or "iris release-queue --discard"`,
	}}
}
