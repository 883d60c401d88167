package gate

import (
	"context"
	"encoding/json"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/pkg/audit"
)

// askFirst waits for a person's approval, if the rules ask for it. The wait may be
// long, so afterwards it checks the credentials, the breakers and the rules again.
func (r *Request) askFirst(ctx context.Context, call *Call, arguments json.RawMessage, args any, asked string) error {
	if r.askRule == "" {
		return nil
	}
	g := r.gate
	if err := g.Ask(ctx, call, arguments, r.askRule); err != nil {
		r.entry.Authorized, r.entry.Detail = false, r.askRule
		recorded := err
		if explained, ok := err.(consent.Reasoned); ok {
			recorded = explained.WithoutReason() // the audit log holds no words of a conversation
		}
		refusal := r.refuse(r.auditEvent(call.Op), recorded)
		refusal.Message = problem.Public(err)
		refusal.Refused = false // a person's denial is the call's result, and is not a violation
		return refusal
	}
	g.Refresh()
	r.cfg, r.entry.Authorized = g.Config(), false
	if r.ctx.Err() != nil {
		return r.refuse(audit.EventRefused, problem.New(problem.Conflict, "the caller or its credentials did not outlast the wait for approval"))
	}
	if err := g.Breakers.Check(call.Chain); err != nil {
		return r.refuse(audit.EventRefused, err)
	}
	if err := r.authorise(call, args, asked); err != nil {
		return err
	}
	r.entry.Authorized = true
	return nil
}
