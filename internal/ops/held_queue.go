package ops

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	whyHeld     = "this iris home is a copy or a restored backup, and what it had queued may have run or been cancelled since"
	releaseHint = `run "iris release-queue" to deliver what is held, or "iris release-queue --discard"`
	heldNotice  = "the message is held, because " + whyHeld + "; " + releaseHint
)

func releaseQueue(_ context.Context, env *Env, _ *gate.Call, a *wire.ReleaseArgs) (*wire.Outcome, error) {
	held := slices.Concat(slices.Collect(maps.Values(env.Teams.Held()))...)
	if !a.Discard {
		return &wire.Outcome{Message: fmt.Sprintf("held messages released: %d", len(held))}, env.Teams.Release()
	}
	for _, id := range held {
		env.Teams.CancelMessage(id, problem.New(problem.Conflict, "it was queued before this home was copied or restored, and was discarded"))
	}
	return &wire.Outcome{Message: fmt.Sprintf("held messages discarded: %d", len(held))}, nil
}

func heldQueueFindings(env *Env) (findings []wire.Finding) {
	byTeam := map[string]int{}
	for id, held := range env.Teams.Held() {
		byTeam[id.Team] += len(held)
	}
	for _, name := range slices.Sorted(maps.Keys(byTeam)) {
		findings = append(findings, wire.Finding{
			Code: "queue_held", Severity: health.Warning, Team: name, Hint: releaseHint,
			Message: fmt.Sprintf("messages to %s that are held: %d; %s", name, byTeam[name], whyHeld),
		})
	}
	return findings
}

// noticeOf returns a message's notice, which says too if it has passed messages that are held.
func noticeOf(env *Env, msg team.Message) string {
	held := env.Teams.HeldIn(msg.Conversation)
	if held == 0 || msg.Held {
		return msg.Notice
	}
	notice := fmt.Sprintf("new messages go ahead of those that are held: %d; %s; %s", held, whyHeld, releaseHint)
	if msg.Notice == "" {
		return notice
	}
	return msg.Notice + "; " + notice
}
