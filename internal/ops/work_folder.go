package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// workFolder returns where on its team's host a conversation's files are. That is start,
// where its Claude is started, unless that has entered a worktree. The host is then asked,
// and the error is a Conflict if iris can't follow Claude there.
func workFolder(ctx context.Context, env *Env, id team.ID, start string) (string, error) {
	worktree := env.Teams.Worktree(id)
	if worktree == "" {
		return start, nil
	}
	return env.Hosts.InWorktree(ctx, id.Team, start, worktree)
}

// shownWorktree returns the worktree that a conversation's Claude has entered, if the
// caller may know its path, which may hold the value of a variable in the config.
func shownWorktree(env *Env, call *gate.Call, id team.ID) string {
	worktree := env.Teams.Worktree(id)
	if worktree == "" || !call.IsOperator() {
		return ""
	}
	if !call.Grants.Has(access.Admin) && env.Config().PlaceHasVariable(id.Team) {
		return ""
	}
	return worktree
}
