package ops

import (
	"slices"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// ownConversation names the conversation in which the caller talks to a team.
func ownConversation(call *gate.Call, name string) team.ID {
	return team.ID{Caller: call.Chain.String(), Team: name}
}

// Everyone matches every conversation.
func Everyone(team.ID) bool { return true }

func isConversation(id team.ID) func(team.ID) bool {
	return func(other team.ID) bool { return other == id }
}

// visibleTo matches the conversations that a caller may see: its own, for the user's
// own Claude also the jobs, and for the operator all. An empty name is any team.
func visibleTo(call *gate.Call, name string) func(team.ID) bool {
	caller, all := call.Chain.String(), call.IsOperator()
	return func(id team.ID) bool {
		return (name == "" || id.Team == name) && (all || id.Caller == caller || (id.Job() != "" && call.HasJobs()))
	}
}

func answeredBy(name string) func(team.ID) bool {
	return func(id team.ID) bool { return id.Team == name }
}

// teamOrJob matches a job's conversation, or for any other all of its team's.
func teamOrJob(id team.ID) func(team.ID) bool {
	if id.Job() != "" {
		return isConversation(id)
	}
	return answeredBy(id.Team)
}

// WorkingFor matches the conversations that have a team in the calling chain.
func WorkingFor(name string) func(team.ID) bool {
	return func(id team.ID) bool { return slices.Contains(access.ParseChain(id.Caller), name) }
}

// reachable lists the teams that a call covers: the one named, or all in reach.
func reachable(env *Env, call *gate.Call, name string) []string {
	if name != "" {
		return []string{name}
	}
	return slices.DeleteFunc(env.Config().TeamNames(), func(name string) bool { return !call.Reaches(name) })
}

// findConversation returns a conversation and whether it exists. For one that does
// not, it returns an empty one that is asleep.
func findConversation(env *Env, id team.ID) (team.Conversation, bool) {
	if found := env.Teams.Conversations(isConversation(id)); len(found) > 0 {
		return found[0], true
	}
	return team.Conversation{ID: id, State: team.Asleep}, false
}
