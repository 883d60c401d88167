package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func askApproval(ctx context.Context, env *Env, call *gate.Call, a *wire.AskArgs) (*wire.Verdict, error) {
	request := consent.Request{Tool: a.ToolName, Input: json.RawMessage(a.Input), Reason: "it asked through permissions__approve", Note: a.Reason}
	if err := askPerson(ctx, env, call, request); err != nil {
		return &wire.Verdict{Behavior: "deny", Message: problem.Public(err)}, nil
	}
	return &wire.Verdict{Behavior: "allow", UpdatedInput: a.Input}, nil
}

// askPerson puts a request to a person in the caller's name.
func askPerson(ctx context.Context, env *Env, call *gate.Call, r consent.Request) error {
	r.Team = cmp.Or(call.Conversation.Team, access.Operator)
	r.Caller = cmp.Or(call.Conversation.Caller, access.Operator)
	r.Binding = call.Binding
	if consent.ViewOf(r.Tool, r.Input).Kind == consent.KindQuestion { // a yes or no can't carry its answer
		return approval.ErrNoAnswer
	}
	if env.Config().Teams[r.Team].GrantPermission == "no" {
		return env.Approvals.RecordDecision(ctx, r, problem.New(problem.Forbidden, "denied: %s is set to refuse every permission request", r.Team))
	}
	return env.Approvals.Ask(ctx, r, env.Policy.ApprovalTimeout(r.Team))
}

func listApprovals(_ context.Context, env *Env, call *gate.Call, _ *wire.None) (*wire.ApprovalList, error) {
	list := env.Approvals.Pending()
	if !mayAnswer(call) {
		for i, r := range list {
			list[i] = r.WithoutOldContent()
		}
	}
	return &wire.ApprovalList{Approvals: list}, nil
}

func mayAnswer(call *gate.Call) bool { return call.Grants.Has(access.Admin) }

// withoutOldContent wraps a feed's send function, for a reader who may not answer requests.
func withoutOldContent(send func(events.Event) error) func(events.Event) error {
	return func(e events.Event) error {
		if e.Type != events.Approval {
			return send(e)
		}
		var r consent.Request
		if err := json.Unmarshal(e.Data, &r); err != nil {
			return err
		}
		shown := e.With(r.WithoutOldContent())
		shown.Timestamp = e.Timestamp
		return send(shown)
	}
}

func denyApproval(_ context.Context, env *Env, _ *gate.Call, a *wire.DenyArgs) (*wire.Outcome, error) {
	r, err := env.Approvals.Deny(a.ID, a.Reason)
	return &wire.Outcome{Team: r.Team, Message: "denied " + r.Tool + " for " + r.Asker()}, err
}

func answerQuestion(_ context.Context, env *Env, _ *gate.Call, a *wire.AnswerArgs) (*wire.Outcome, error) {
	r, err := env.Approvals.Reply(a.ID, a.Answers, a.Literal)
	return &wire.Outcome{Team: r.Team, Message: "answered " + r.Asker()}, err
}

func allowRequest(ctx context.Context, env *Env, _ *gate.Call, a *wire.AllowArgs) (*wire.Outcome, error) {
	if !a.Always {
		r, err := env.Approvals.Answer(a.ID, true)
		return &wire.Outcome{Team: r.Team, Message: "allowed " + r.Tool + " for " + r.Asker()}, err
	}
	r, err := env.Approvals.Find(a.ID)
	if err != nil {
		return nil, err
	}
	if r.Always == nil {
		return nil, problem.New(problem.Conflict, "this request can only be allowed once: it is a guest's, or no rule would cover it").
			WithHint("run \"iris approvals allow %s\"", a.ID)
	}
	// The rules go first, so that Claude has them before it takes its next step.
	if err := env.Allowances.Add(ctx, r); err != nil {
		return nil, err
	}
	o := &wire.Outcome{Team: r.Team, Message: fmt.Sprintf(`allowed for this conversation with %s: %s; "iris approvals forget %[1]s" takes that back`, r.Asker(), r.Always.Summary)}
	if _, err := env.Approvals.Answer(a.ID, true); err != nil {
		o.Warn("the request itself had just ended")
	}
	env.Daemon.AccessChanged()
	return o, nil
}
