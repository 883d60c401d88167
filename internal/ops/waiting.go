package ops

import (
	"fmt"
	"slices"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// approvalsIn lists the requests of a conversation, and of the teams that work for it.
func approvalsIn(env *Env, call *gate.Call, id *team.ID) (list []wire.PendingApproval) {
	if id == nil {
		return nil
	}
	for _, r := range env.Approvals.Pending() {
		switch {
		case !r.HoldsUp(id.Caller, id.Team):
		case call.Remote:
			return []wire.PendingApproval{{Team: id.Team}}
		default:
			list = append(list, wire.PendingApproval{ID: r.ID, Team: r.Team, Job: access.JobOf(r.Caller), Tool: r.Tool})
		}
	}
	return list
}

// describeApprovals says in words that a message is waiting for a person, or "" if
// it is not.
func describeApprovals(call *gate.Call, list []wire.PendingApproval) string {
	switch {
	case len(list) == 0:
		return ""
	case call.Remote:
		return list[0].Team + " is waiting for a person's approval"
	}
	return fmt.Sprintf(`%s is waiting for the user to approve %s; they can answer with "iris approvals"`, team.JobID(list[0].Team, list[0].Job).Name(), plain.Line(list[0].Tool))
}

// describeDelay says what an unfinished message is waiting for, such as its host
// or a usage limit. It returns "" if Claude is simply working.
func describeDelay(env *Env, call *gate.Call, msg team.Message) string {
	c, _ := findConversation(env, msg.Conversation)
	reason, _ := call.Explain(c.Err)
	switch tasks := tasksStartedBy(env, c.ID, msg.ID); {
	case msg.Status.Ended():
	case msg.Held:
		return heldNotice
	case !c.UnattendedSince.IsZero() && reason == "":
		return describeUnattended(env, c) + "; iris is attaching again" + adviceOn(env, call, c)
	case !c.UnattendedSince.IsZero():
		return describeUnattended(env, c) + "; iris is waiting for its host: " + reason + adviceOn(env, call, c)
	case c.NoRoom != nil:
		return describeRoom(env, call, c)
	case c.State == team.Opened:
		return "the conversation with " + c.Name() + " is open in Claude's own screen, and messages wait until that is closed"
	case c.State == team.Offline:
		return fmt.Sprintf("%s is offline: %s", c.Name(), reason)
	case !c.LimitResets.IsZero() && c.State != team.Busy:
		return fmt.Sprintf("%s has reached its usage limit, which resets on %s", c.Name(), clockTime(c.LimitResets))
	case msg.Status == team.Queued && slices.ContainsFunc(env.Teams.Tasks(c.ID), func(t team.Task) bool { return t.Type == "follow_up" }):
		return c.Name() + " is still at work on a follow-up of an earlier message, and this one comes next"
	case tasks > 0:
		return fmt.Sprintf("%s has background tasks running: %d", c.Name(), tasks)
	}
	return ""
}
