package ops

import (
	"context"
	"encoding/json"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/gate"
)

// AskBeforeCall asks a person to approve a call that matches askTools. It does so
// whatever grantPermission says, since that setting is about Claude's own tools.
func (p *Parts) AskBeforeCall(ctx context.Context, call *gate.Call, arguments json.RawMessage, rule string) error {
	if len(arguments) == 0 || string(arguments) == "null" {
		arguments = json.RawMessage("{}")
	}
	// MCP requires a call's progress to grow. The wait reports its seconds as
	// progress, so they are added to whatever the tool reports afterwards.
	report, waited := call.Progress, 0.0
	stop := startProgress(&gate.Call{Progress: func(seconds, total float64, message string) {
		waited = seconds
		report(seconds, total, message)
	}}, func() string { return "waiting for a person's approval" })
	err := p.Approvals.Ask(ctx, consent.Request{
		Team: call.Conversation.Team, Caller: call.Conversation.Caller, Binding: call.Binding,
		Tool: call.Op.Name, Input: arguments, Reason: rule,
	}, p.Policy.ApprovalTimeout(call.Conversation.Team))
	stop()
	call.Progress = func(progress, total float64, message string) {
		if total > 0 {
			total += waited
		}
		report(progress+waited, total, message)
	}
	return err
}
