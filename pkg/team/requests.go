package team

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

// The methods in this file answer Claude's requests, each on a goroutine of its own.

func (conn *connection) handlers() claude.Handlers {
	h := claude.Handlers{Event: conn.handleEvent, Writing: conn.writing, Permission: conn.permit}
	if len(conn.c.caller) > 0 {
		h.Screen = conn.screen
	}
	if conn.WatchesCalls() {
		h.Calling = conn.Calling
	}
	if conn.spooled {
		h.CallRefusal, h.CallAdvice = conn.callRefusal, conn.callAdvice
		h.Decided = conn.noteDecision
		h.HostDecided = conn.hostDecided
		h.GrantStuck = conn.fail
	}
	return h
}

// writing runs on the goroutine that reads Claude's output.
func (conn *connection) writing(offset int, text string) {
	c := conn.c
	c.m.mu.Lock()
	messageID := c.process.Work.speaksFor()
	c.m.mu.Unlock()
	if messageID != "" {
		c.m.writing(Piece{c.id, messageID, offset, text})
	}
}

func (conn *connection) toolUse(use claude.ToolUse) ToolUse {
	out := ToolUse{
		Conversation: conn.c.id, Binding: conn.binding, Name: use.Name, Input: use.Input,
		SavedResults: use.SavedResults, Cwd: use.Cwd, Concern: use.Concern,
	}
	conn.c.m.mu.Lock()
	defer conn.c.m.mu.Unlock()
	out.MessageID = conn.c.process.Work.speaksFor()
	out.Worktree = conn.c.session.remains.Worktree
	return out
}

func (conn *connection) screen(ctx context.Context, use claude.ToolUse) claude.Screening {
	return conn.c.m.policy.Screen(ctx, conn.toolUse(use))
}

func (conn *connection) countApproval(delta int) {
	conn.c.m.mu.Lock()
	defer conn.c.m.mu.Unlock()
	conn.approvals += delta
	conn.silenceFrom = time.Now()
}

// oldDoorAdvice is for a subagent whose door has moved. It keeps the address that it
// was started with.
const oldDoorAdvice = "The address of iris has changed, which a running subagent can't follow. Finish, and say which call is still to be made."

// callRefusal stops a call that Claude would make to a door that is not there.
func (conn *connection) callRefusal(use claude.ToolUse, agentID string) string {
	conn.c.m.mu.Lock()
	agent := conn.c.process.Work.task(agentID)
	oldDoor := agent != nil && agent.OldDoor
	conn.c.m.mu.Unlock()
	switch {
	case oldDoor:
		return "The call was not made. " + oldDoorAdvice
	case conn.doorless:
		return "iris cannot be called for the rest of this turn. The call was not made. Finish without it, and say so in your reply."
	case conn.doorChanged && conn.cutOff[use.ID]:
		return "The connection to iris was lost, and is back. The call was not made: retry it now."
	}
	return ""
}

// callAdvice tells the model what became of a call that the lost link cut off.
func (conn *connection) callAdvice(ctx context.Context, use claude.ToolUse) string {
	c := conn.c
	c.m.mu.Lock()
	oldDoorAgent := c.process.Work.DoorMoved && c.process.Work.Tools[use.ID]
	c.m.mu.Unlock()
	if !conn.cutOff[use.ID] {
		if oldDoorAgent {
			return "If iris could not be reached: " + oldDoorAdvice
		}
		return ""
	}
	var sent []struct{ ID, Team string }
	err := c.m.db.SelectContext(ctx, &sent, `SELECT id, team FROM messages WHERE sender_call = ? AND caller = ? LIMIT 1`,
		use.ID, c.id.Chain().String())
	if err == nil && len(sent) > 0 {
		return fmt.Sprintf("The connection to iris was lost during this call, and is back. %s did get the message, so do not send it again. "+
			`Collect the reply with message_result: {"messageId":%q}`, sent[0].Team, sent[0].ID)
	}
	return "The connection to iris was lost during this call, and is back. No message was sent by it. " +
		"Retry the call now; if it changes something, check first whether it did."
}
