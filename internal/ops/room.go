package ops

import (
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

const maxHoldersNamed = 8

// describeRoom says which limit keeps a conversation from having a process. Only the operator
// is told who holds the room, since a team may not know of the others.
func describeRoom(env *Env, call *gate.Call, c team.Conversation) string {
	if !call.IsOperator() {
		return c.Team + " is waiting for room among the running Claudes"
	}
	var holders []string
	for _, id := range c.NoRoom.Holders[:min(len(c.NoRoom.Holders), maxHoldersNamed)] {
		holders = append(holders, describeHolder(env, id))
	}
	if more := len(c.NoRoom.Holders) - len(holders); more > 0 {
		holders = append(holders, fmt.Sprintf("%d more", more))
	}
	return fmt.Sprintf("%s is waiting for room in %s of %d, which is held by %s", c.Name(), c.NoRoom.Name, c.NoRoom.Limit, strings.Join(holders, ", "))
}

func describeHolder(env *Env, id team.ID) string {
	c, _ := findConversation(env, id)
	asks := func(r consent.Request) bool { return r.IsFrom(id.Caller, id.Team) }
	doing := string(c.State)
	switch {
	case slices.ContainsFunc(env.Approvals.Pending(), asks):
		doing = "waiting for your approval"
	case c.State == team.Opened:
		doing = "open in a terminal"
	case c.State == team.Idle && tasksStartedBy(env, id, "") > 0:
		doing = "running background tasks"
	}
	return id.Name() + textIf(!access.IsOperator(id.Caller), " for "+id.Caller) + " (" + doing + ")"
}

// roomFindings reports that one of a team's conversations waits for room in the pool.
func roomFindings(env *Env, call *gate.Call, conversations []team.Conversation) []wire.Finding {
	i := slices.IndexFunc(conversations, func(c team.Conversation) bool { return c.NoRoom != nil })
	if i < 0 {
		return nil
	}
	c := conversations[i]
	return []wire.Finding{{
		Code: "pool_full", Severity: health.Warning, Team: c.Team, Message: describeRoom(env, call, c),
		Hint: `answer with "iris approvals", end one with "iris team sleep --force", or raise settings.maxProcesses`,
	}}
}
