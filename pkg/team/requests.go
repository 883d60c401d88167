package team

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

// The methods in this file answer Claude's requests, each on a goroutine of its own.

func (p *process) handlers() claude.Handlers {
	h := claude.Handlers{Event: p.handleEvent, Permission: p.permit}
	if p.c.m.writing != nil {
		h.Writing = p.writing
	}
	if len(p.c.caller) > 0 {
		h.Screen = p.screen
	}
	if p.WatchesCalls() {
		h.Calling = p.Calling
	}
	if p.detachable != nil {
		h.CallRefusal, h.CallAdvice = p.callRefusal, p.callAdvice
		h.Decided = p.noteDecision
	}
	return h
}

// writing runs on the session's reading goroutine.
func (p *process) writing(offset int, text string) {
	c := p.c
	c.m.mu.Lock()
	messageID, open := c.work.Message.ID, c.work.open()
	c.m.mu.Unlock()
	if open {
		c.m.writing(Piece{c.id, messageID, offset, text})
	}
}

func (p *process) toolUse(use claude.ToolUse) ToolUse {
	out := ToolUse{
		Conversation: p.c.id, Binding: p.binding, Name: use.Name, Input: use.Input,
		SavedResults: use.SavedResults, Cwd: use.Cwd, Concern: use.Concern,
	}
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	out.MessageID = p.c.work.Message.ID
	return out
}

func (p *process) screen(ctx context.Context, use claude.ToolUse) Screening {
	return p.c.m.policy.Screen(ctx, p.toolUse(use))
}

func (p *process) countApproval(delta int) {
	p.c.m.mu.Lock()
	defer p.c.m.mu.Unlock()
	p.approvals += delta
	p.silenceFrom = time.Now()
}

// oldDoorAdvice is for a subagent whose door has moved. It keeps the address that it
// was started with.
const oldDoorAdvice = "The address of iris has changed, which a running subagent can't follow. Finish, and say which call is still to be made."

// callRefusal stops a call that Claude would make to a door that is not there.
func (p *process) callRefusal(use claude.ToolUse, agentID string) string {
	p.c.m.mu.Lock()
	agent := p.c.work.task(agentID)
	oldDoor := agent != nil && agent.OldDoor
	p.c.m.mu.Unlock()
	switch {
	case oldDoor:
		return "The call was not made. " + oldDoorAdvice
	case p.doorless:
		return "iris cannot be called for the rest of this turn. The call was not made. Finish without it, and say so in your reply."
	case p.doorChanged && p.cutOff[use.ID]:
		return "The connection to iris was lost, and is back. The call was not made: retry it now."
	}
	return ""
}

// callAdvice tells the model what became of a call that the lost link cut off.
func (p *process) callAdvice(ctx context.Context, use claude.ToolUse) string {
	c := p.c
	c.m.mu.Lock()
	oldDoorAgent := c.work.DoorMoved && c.work.Tools[use.ID]
	c.m.mu.Unlock()
	if !p.cutOff[use.ID] {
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
