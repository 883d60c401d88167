package gate

import (
	"context"
	"net/http"

	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Entrance is one way in: a door, the operator port, the dashboard or the
// local socket.
type Entrance struct {
	// Team is set for a door. Requests without credentials are recorded under it.
	Team string
	// Precheck checks the origin and the address.
	Precheck func(*http.Request) error
	// Authenticate names the caller from its credentials alone.
	Authenticate func(*http.Request) (*Caller, error)
	// Describe, if set, gives what to add to the audit entry.
	Describe func(*http.Request) string
	// Challenge, if set, gives the WWW-Authenticate header of a 401.
	Challenge func(*http.Request) string
	// Upload leaves the body unread, for an operation that streams it under limits of its own.
	Upload bool
}

// Caller is whoever has been authenticated: a team's chain, or the operator.
type Caller struct {
	Chain   access.Chain // empty for the operator
	Binding string       // the Claude process, or the stdio bridge
	// For a team: the conversation in which its Claude is answering, and the folder
	// that it runs in.
	Conversation team.ID
	Folder       string

	// These describe the operator's credential.
	Identity    string // for the audit log
	RateKey     string // whose rate limit it spends
	Grants      access.Grants
	Tools       []string // globs that narrow Grants; nil for none
	MaxRequests int      // per window; 0 is the default
	// RequestsPerMinute, if set, takes the place of the usual rate limit.
	RequestsPerMinute int

	// Local is set on the owner-only socket, which has no operator rate limit.
	Local bool
	// OwnClaude is set on that socket for a caller that acts as a local team.
	OwnClaude bool
	// Owner is set for the user at this machine, who may read an error's whole
	// cause.
	Owner bool
	// Watch derives a context that ends with the credential. It may be nil.
	Watch func(context.Context) (context.Context, context.CancelFunc)
}

// IsOperator reports whether the caller is the user and not a team.
func (c *Caller) IsOperator() bool { return len(c.Chain) == 0 }

// HasJobs reports whether the caller may make, message and see jobs. The operator may, and
// so may the user's own Claude when it acts as a local team. No Claude that iris runs does,
// since the socket refuses those.
func (c *Caller) HasJobs() bool { return c.IsOperator() || c.OwnClaude }

// readsCauses reports whether a caller is told an error's whole cause and its
// remedy, which may name local paths. The user at this machine is. So are local
// teams, unless they are working for a remote one.
func (g *Gate) readsCauses(c *Caller) bool {
	return c.Owner || (!c.IsOperator() && !g.Rules.HasRemote(c.Chain))
}
