package wire

import (
	"encoding/json"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Arguments that many operations share.
type (
	// None is for an operation that takes or returns nothing.
	None struct{}

	// From is in every tool's arguments.
	From struct {
		FromTeam string `json:"fromTeam,omitempty" jsonschema:"Leave this out: iris knows who you are. If given, it must be your own name."`
	}
	// OnTeam names a target as "team".
	OnTeam struct {
		Team string `json:"team" jsonschema:"The team's name, as list_teams gives it."`
	}
	// Recipient names a target as "toTeam".
	Recipient struct {
		ToTeam string `json:"toTeam" jsonschema:"The team's name, as list_teams gives it."`
	}
	// JobArg narrows a target to one of the operator's jobs.
	JobArg struct {
		Job string `json:"job,omitempty" jsonschema:"For the user's own Claude only: one of the team's jobs, as job_list gives it."`
	}
	// AnyTeam narrows an operation to one team, if it names one.
	AnyTeam struct {
		Team string `json:"team,omitempty" jsonschema:"Only this team. Leave it out for all that you can reach."`
	}
)

// Claim implements gate.Claiming.
func (a *From) Claim() string { return a.FromTeam }

// Target implements gate.Targeted.
func (a *OnTeam) Target() *string { return &a.Team }

// Target implements gate.Targeted.
func (a *Recipient) Target() *string { return &a.ToTeam }

// Target implements gate.Targeted.
func (a *AnyTeam) Target() *string { return &a.Team }

// TargetJob implements gate.JobTargeted.
func (a *JobArg) TargetJob() *string { return &a.Job }

// TeamOrJob names a team, or one of its jobs.
type TeamOrJob struct {
	OnTeam
	JobArg
}

// TeamArgs names a team or a job for a tool.
type TeamArgs struct {
	From
	OnTeam
	JobArg
}

// IDArgs names something by its id.
type IDArgs struct {
	ID string `json:"id"`
}

// Describe implements gate.Described. It leaves out anything that does not look
// like an id, since that may be a secret that was pasted by mistake.
func (a *IDArgs) Describe() string {
	return textIf(len(a.ID) <= 16 && !strings.Contains(a.ID, "_"), "id "+a.ID)
}

// Object is a JSON object of any shape.
type Object json.RawMessage

// MarshalJSON implements json.Marshaler.
func (o Object) MarshalJSON() ([]byte, error) { return json.RawMessage(o).MarshalJSON() }

// UnmarshalJSON implements json.Unmarshaler.
func (o *Object) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case 'n':
		return nil
	case '{':
		return (*json.RawMessage)(o).UnmarshalJSON(data)
	}
	return problem.New(problem.Invalid, "not an object")
}

// StringList is an array of strings, or one string with commas between them.
type StringList []string

// UnmarshalJSON implements json.Unmarshaler.
func (w *StringList) UnmarshalJSON(data []byte) error {
	var one string
	if json.Unmarshal(data, &one) != nil {
		return json.Unmarshal(data, (*[]string)(w))
	}
	*w = strings.FieldsFunc(one, func(r rune) bool { return r == ',' })
	return nil
}

// textIf returns text if the condition holds, and otherwise "".
func textIf(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
