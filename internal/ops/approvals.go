package ops

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
)

// AskArgs is an action to put to a person.
type AskArgs struct {
	From
	ToolName string `json:"tool_name" jsonschema:"The tool or action that needs approval."`
	Input    Object `json:"input" jsonschema:"Exactly what it would be run with."`
	Reason   string `json:"reason,omitempty" jsonschema:"Why it is needed, for the person who decides."`
}

// Verdict is the answer, in the form of Claude's permission prompts.
type Verdict struct {
	Behavior     string `json:"behavior"` // allow or deny
	Message      string `json:"message,omitempty"`
	UpdatedInput Object `json:"updatedInput,omitempty"`
}

// AskApproval puts a question to the operator.
var AskApproval = define(Spec{
	Name: "permissions__approve", Title: "Ask the user for approval",
	Description: "Ask the user to approve an action, and wait for their answer; silence denies. It only asks: it grants nothing, and cannot answer another request. " +
		"Your own tools already ask when they need to.",
	Route: "POST /api/approvals/ask", Permission: access.TeamTell, Tool: true, Slow: true, Unbounded: []string{"input"}, FreeText: []string{"reason"},
}, func(ctx context.Context, env *Env, call *gate.Call, a *AskArgs) (*Verdict, error) {
	request := approval.Request{Tool: a.ToolName, Input: json.RawMessage(a.Input), Reason: "it asked through permissions__approve", Note: a.Reason}
	if err := askPerson(ctx, env, call, request); err != nil {
		return &Verdict{Behavior: "deny", Message: problem.Public(err)}, nil
	}
	return &Verdict{Behavior: "allow", UpdatedInput: a.Input}, nil
})

// askPerson puts a request to a person in the caller's name.
func askPerson(ctx context.Context, env *Env, call *gate.Call, r approval.Request) error {
	r.Team, r.Binding, r.Caller = call.Chain.Last(), call.Binding, call.Chain[:max(0, len(call.Chain)-1)].String()
	if approval.ViewOf(r.Tool, r.Input).Kind == approval.KindQuestion { // a yes or no can't carry its answer
		return approval.ErrNoAnswer
	}
	if env.Config().Teams[r.Team].GrantPermission == "no" {
		return env.Approvals.RecordDecision(ctx, r, problem.New(problem.Forbidden, "denied: %s is set to refuse every permission request", r.Team))
	}
	return env.Approvals.Ask(ctx, r, env.ApprovalTimeout(r.Team))
}

// ApprovalList is what waits for a person.
type ApprovalList struct {
	Approvals []approval.Request `json:"approvals"`
}

// ListApprovals shows the pending requests.
var ListApprovals = define(Spec{
	Name: "approvals_list", Title: "List pending approvals",
	Description: "List the requests that wait for a person, each with its exact input.",
	Route:       "GET /api/approvals", Permission: access.CacheRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, call *gate.Call, _ *None) (*ApprovalList, error) {
	list := env.Approvals.Pending()
	if !mayAnswer(call) {
		for i, r := range list {
			list[i] = r.WithoutOldContent()
		}
	}
	return &ApprovalList{list}, nil
})

func mayAnswer(call *gate.Call) bool { return call.Grants.Has(access.Admin) }

// withoutOldContent wraps a feed's send function, for a reader who may not answer requests.
func withoutOldContent(send func(events.Event) error) func(events.Event) error {
	return func(e events.Event) error {
		if e.Type != events.Approval {
			return send(e)
		}
		var r approval.Request
		if err := json.Unmarshal(e.Data, &r); err != nil {
			return err
		}
		shown := e.With(r.WithoutOldContent())
		shown.Timestamp = e.Timestamp
		return send(shown)
	}
}

// AllowArgs names a request to allow.
type AllowArgs struct {
	IDArgs
	Always bool `json:"always,omitempty" jsonschema:"Also allow the rules in the request's always, for the rest of its conversation."`
}

// Describe implements gate.Described. The rules stay out, since they may quote a command.
func (a *AllowArgs) Describe() string { return a.IDArgs.Describe() + textIf(a.Always, " always") }

// DenyArgs names a request to refuse.
type DenyArgs struct {
	IDArgs
	Reason string `json:"reason,omitempty" jsonschema:"Why, or what to do instead. Claude is told; the audit log is not."`
}

// AnswerArgs answers a request's questions.
type AnswerArgs struct {
	IDArgs
	Answers []string `json:"answers" jsonschema:"One for each question, in order: an option's label or number, several numbers where it takes several, or your own words."`
	Literal bool     `json:"literal,omitempty" jsonschema:"Pass the answers on as they are, and take no number for an option."`
}

// The answers to a request. None is a tool, so no team can give one.
var (
	AllowApproval = define(Spec{
		Name: "approval_allow", Title: "Allow a request", Description: "Let a pending request go ahead, once or for the rest of its conversation.",
		Route: "POST /api/approvals/allow", Permission: access.Admin, Event: "approval_allowed",
	}, allowRequest)

	DenyApproval = define(Spec{
		Name: "approval_deny", Title: "Deny a request", Description: "Refuse a pending request, or decline to answer a question.",
		Route: "POST /api/approvals/deny", Permission: access.Admin, Effect: gate.Withdraws, Event: "approval_denied", FreeText: []string{"reason"},
	}, func(_ context.Context, env *Env, _ *gate.Call, a *DenyArgs) (*Outcome, error) {
		r, err := env.Approvals.Deny(a.ID, a.Reason)
		return &Outcome{Team: r.Team, Message: "denied " + r.Tool + " for " + r.Team}, err
	})

	AnswerQuestion = define(Spec{
		Name: "approval_answer", Title: "Answer a question", Description: "Answer the questions that a team's Claude has put to you.",
		Route: "POST /api/approvals/answer", Permission: access.Admin, Event: "approval_answered", FreeText: []string{"answers"},
	}, func(_ context.Context, env *Env, _ *gate.Call, a *AnswerArgs) (*Outcome, error) {
		r, err := env.Approvals.Reply(a.ID, a.Answers, a.Literal)
		return &Outcome{Team: r.Team, Message: "answered " + r.Team}, err
	})
)

func allowRequest(ctx context.Context, env *Env, _ *gate.Call, a *AllowArgs) (*Outcome, error) {
	if !a.Always {
		r, err := env.Approvals.Answer(a.ID, true)
		return &Outcome{Team: r.Team, Message: "allowed " + r.Tool + " for " + r.Team}, err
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
	o := &Outcome{Team: r.Team, Message: fmt.Sprintf(`allowed for this conversation with %s: %s; "iris approvals forget %[1]s" takes that back`, r.Team, r.Always.Summary)}
	if _, err := env.Approvals.Answer(a.ID, true); err != nil {
		o.Warn("the request itself had just ended")
	}
	env.Daemon.AccessChanged()
	return o, nil
}
