package wire

import (
	"github.com/iris-teams/iris/internal/guard/consent"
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
var AskApproval = define[AskArgs, *Verdict](Spec{
	Name: "permissions__approve", Title: "Ask the user for approval",
	Description: "Ask the user to approve an action, and wait for their answer; silence denies. It only asks: it grants nothing, and cannot answer another request. " +
		"Your own tools already ask when they need to.",
	Route: "POST /api/approvals/ask", Permission: access.TeamTell, Tool: true, Slow: true, Unbounded: []string{"input"}, FreeText: []string{"reason"},
})

// ApprovalList is what waits for a person.
type ApprovalList struct {
	Approvals []consent.Request `json:"approvals"`
}

// ListApprovals shows the pending requests.
var ListApprovals = define[None, *ApprovalList](Spec{
	Name: "approvals_list", Title: "List pending approvals",
	Description: "List the requests that wait for a person, each with its exact input.",
	Route:       "GET /api/approvals", Permission: access.CacheRead, Effect: access.Observes,
})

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
	AllowApproval = define[AllowArgs, *Outcome](Spec{
		Name: "approval_allow", Title: "Allow a request", Description: "Let a pending request go ahead, once or for the rest of its conversation.",
		Route: "POST /api/approvals/allow", Permission: access.Admin, Event: "approval_allowed",
	})

	DenyApproval = define[DenyArgs, *Outcome](Spec{
		Name: "approval_deny", Title: "Deny a request", Description: "Refuse a pending request, or decline to answer a question.",
		Route: "POST /api/approvals/deny", Permission: access.Admin, Effect: access.Withdraws, Event: "approval_denied", FreeText: []string{"reason"},
	})

	AnswerQuestion = define[AnswerArgs, *Outcome](Spec{
		Name: "approval_answer", Title: "Answer a question", Description: "Answer the questions that a team's Claude has put to you.",
		Route: "POST /api/approvals/answer", Permission: access.Admin, Event: "approval_answered", FreeText: []string{"answers"},
	})
)

// ForgetArgs says which rules to take back.
type ForgetArgs struct {
	OnTeam
	JobArg
	Rule string `json:"rule,omitempty" jsonschema:"Only this rule, as the status lists it. The default is all."`
}

// ForgetAllowances undoes "always".
var ForgetAllowances = define[ForgetArgs, *Outcome](Spec{
	Name: "approval_forget", Title: "Take back what was always allowed",
	Description: "Make a team ask again for what was allowed for the rest of a conversation. It covers all the team's conversations, running ones too.",
	Route:       "POST /api/approvals/forget", Permission: access.Admin, Effect: access.Withdraws, Event: "approval_forgotten",
})

// Allowance is a rule that a person has allowed for the rest of a caller's conversation.
type Allowance struct {
	Caller string `json:"caller"`
	Rule   string `json:"rule"`
}

// PendingApproval is a request that a person has yet to answer. A remote caller is told
// only that there is one.
type PendingApproval struct {
	ID   string `json:"id,omitempty"`
	Team string `json:"team"`
	Job  string `json:"job,omitempty"`
	Tool string `json:"tool,omitempty"`
}
