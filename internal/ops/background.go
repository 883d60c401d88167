package ops

import (
	"fmt"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// PublicFollowUp converts a follow-up for readers who may not see an error's cause.
func PublicFollowUp(f team.FollowUp) wire.FollowUp {
	out := wire.FollowUp{Timestamp: millis(f.At), Response: f.Text, Notice: f.Notice}
	if f.Err != nil {
		out.Error = problem.Public(f.Err)
	}
	return out
}

func followUpsOf(call *gate.Call, msg team.Message) (list []wire.FollowUp) {
	for _, f := range msg.FollowUps {
		if f.DroppedBefore > 0 {
			notice := fmt.Sprintf("earlier follow-ups that were dropped, since iris keeps only the latest: %d", f.DroppedBefore)
			list = append(list, wire.FollowUp{Timestamp: f.At.UnixMilli(), Notice: notice})
		}
		out := PublicFollowUp(f)
		out.Error, _ = call.Explain(f.Err)
		list = append(list, out)
	}
	return list
}

// tasksOf lists a conversation's background tasks. A description may quote a
// command, so it is left out for a remote caller, and for credentials that may not
// read transcripts.
func tasksOf(env *Env, call *gate.Call, id team.ID) (list []wire.Task) {
	for _, t := range env.Teams.Tasks(id) {
		if call.Remote || (call.IsOperator() && !call.Grants.Has(access.CacheRead)) {
			t.Description = ""
		}
		list = append(list, wire.Task{ID: t.ID, Type: t.Type, Description: t.Description, MessageID: t.MessageID, StartedAt: millis(t.StartedAt)})
	}
	return list
}

// tasksStartedBy counts a message's live tasks, or all of the conversation's if messageID is "".
func tasksStartedBy(env *Env, id team.ID, messageID string) (n int) {
	for _, t := range env.Teams.Tasks(id) {
		if messageID == "" || t.MessageID == messageID {
			n++
		}
	}
	return n
}

// clockTime is a time for a person who knows roughly what day it is.
func clockTime(t time.Time) string { return t.Local().Format("Mon 15:04 MST") }

// tasksIn counts the live tasks of the matching conversations.
func tasksIn(env *Env, match func(team.ID) bool) (n int) {
	for _, c := range env.Teams.Conversations(match) {
		n += tasksStartedBy(env, c.ID, "")
	}
	return n
}

// withWarnings is for a result that has only a message to carry them in.
func withWarnings(message string, warnings ...string) string {
	return strings.Join(append([]string{message}, warnings...), "; ")
}
