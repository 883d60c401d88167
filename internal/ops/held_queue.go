package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
)

// ReleaseArgs says what becomes of the held messages.
type ReleaseArgs struct {
	Discard bool `json:"discard,omitempty" jsonschema:"Cancel them instead of delivering them."`
}

// Describe implements gate.Described.
func (a *ReleaseArgs) Describe() string { return textIf(a.Discard, "discard") }

// ReleaseQueue is for a home that is a copy or a restored backup.
var ReleaseQueue = define(Spec{
	Name: "queue_release", Title: "Release a copied home's queue",
	Description: "Deliver the messages that were queued when this home was copied or backed up. They are held because the original may have run them.",
	Route:       "POST /api/queue/release", Permission: access.Admin, Event: "queue_released",
}, func(_ context.Context, env *Env, _ *gate.Call, a *ReleaseArgs) (*Outcome, error) {
	held := env.Teams.Held()
	if !a.Discard {
		return &Outcome{Message: fmt.Sprintf("held messages released: %d", len(held))}, env.Teams.Release()
	}
	for _, id := range held {
		env.Teams.CancelMessage(id, problem.New(problem.Conflict, "it was queued before this home was copied, and was discarded"))
	}
	return &Outcome{Message: fmt.Sprintf("held messages discarded: %d", len(held))}, nil
})

func heldQueueFindings(env *Env) []Finding {
	held := len(env.Teams.Held())
	if held == 0 {
		return nil
	}
	return []Finding{{
		Code: "queue_held", Severity: monitor.Warning,
		Message: fmt.Sprintf("this home is a copy or a restored backup, so it holds the queued messages that the original may run: %d", held),
		Hint:    `run "iris release-queue" to deliver them here, or "iris release-queue --discard"`,
	}}
}
