package gate

import (
	"context"
	"encoding/json"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

// Op is what the gate knows of an operation.
type Op struct {
	Name       string
	Permission access.Permission // what an operator's credential needs
	ForTeams   bool              // teams may call it, under their rules
	OnJobs     bool              // only a caller that HasJobs may
	IsTool     bool              // it is called over MCP, and so takes no argument that needs admin
	Effect     access.Effect
	Event      string // the audit event, if not the usual one for a call
	// Opaque is set if the arguments are a lent tool's, whose shape iris does not
	// know. Only the request's size bounds them.
	Opaque bool
	// Lent marks a name that is an upstream's, so that it counts against lentRateLimit.
	Lent bool
	// Unknown marks a name that is no tool, so that it is never a metric's label.
	Unknown bool

	// Keys are the arguments' names. Those in Unbounded hold message text, and are
	// exempt from the limit on a string's length.
	Keys, Unbounded []string
	// FreeText are the further arguments in which the operator may write any character.
	// The rest are names, in which a control character is refused.
	FreeText []string
	// Decode parses the arguments. Even with an error it returns what it could
	// parse, so that permission is checked before the error is reported.
	Decode func(json.RawMessage) (args any, err error)
	// AdminArgument, if set, names a decoded argument that is given and needs admin, or returns "".
	AdminArgument func(args any) string
	Run           func(ctx context.Context, call *Call, args any) (result any, err error)
}

// ReadOnly reports whether the operation changes nothing.
func (op *Op) ReadOnly() bool { return op.Effect == access.Reads || op.Effect == access.Observes }

// Arguments may implement these.
type (
	// Targeted arguments name a team. The gate resolves the name in place.
	Targeted interface{ Target() *string }
	// JobTargeted arguments may name one of that team's jobs too. The gate moves it there
	// from a team that is written TEAM/JOB.
	JobTargeted interface{ TargetJob() *string }
	// Claiming arguments say who is calling. The gate refuses a claim that the
	// credentials contradict.
	Claiming interface{ Claim() string }
	// Enclosing arguments may send files to the team that they name.
	Enclosing interface{ HasFiles() bool }
	// Described arguments add to the audit entry. They must add no message text or secret.
	Described interface{ Describe() string }
)

// Failing is a result that is passed to the caller as it is, but is recorded as a
// failure.
type Failing interface{ Failure() error }

// Warned is a result that can carry a warning.
type Warned interface{ Warn(string) }

// Call is an authorised request, as a handler sees it.
type Call struct {
	*Caller
	Op *Op
	// Remote is set when a remote team is in the chain.
	Remote bool
	// TraceID is "" unless the call is traced.
	TraceID string
	// Progress tells the caller that the call is alive. It is never nil.
	Progress func(progress, total float64, message string)

	readsCauses bool
	decide      func(access.Request) access.Decision
}

// Explain returns an error's cause and remedy in the words that the caller may
// read, for use inside a result.
func (c *Call) Explain(err error) (cause, remedy string) {
	switch {
	case err == nil:
		return "", ""
	case c.readsCauses || c.Grants.Has(access.Admin):
		return err.Error(), problem.Hint(err)
	}
	return problem.Public(err), ""
}

// Reaches reports whether the caller may use this operation on a team.
func (c *Call) Reaches(team string) bool {
	return c.IsOperator() || (c.Op.ReadOnly() && team == c.Chain.Last()) ||
		c.decide(access.Request{Target: team}).Allowed
}

// UnknownTool stands, in metrics, for every name that is no tool.
const UnknownTool = "unknown"

func (op *Op) metricLabel() string {
	if op.Unknown {
		return UnknownTool
	}
	return op.Name
}
