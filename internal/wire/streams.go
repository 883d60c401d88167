package wire

import (
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/pkg/access"
)

// Service is what a stream leads to on a team's host.
type Service string

// The services. Package commits describes what is said to them.
const (
	GitPull Service = "git-pull" // sends a folder's commits and uncommitted work
	GitPush Service = "git-push" // takes commits, and moves the folder forward to them
	GitFrom Service = "git-from" // takes commits for a new job to start from, and writes no ref
)

// StreamArgs names what to connect to.
type StreamArgs struct {
	TeamOrJob
	Service Service `json:"service" jsonschema:"git-pull, git-push or git-from."`
	Commit  string  `json:"commit,omitempty" jsonschema:"For git-push and git-from: the full id of the commit that is to arrive."`
	gitfacts.Receiver
}

// Describe implements gate.Described.
func (a *StreamArgs) Describe() string {
	return strings.TrimSpace(fmt.Sprintf("service=%.20q %s", a.Service, textIf(gitfacts.IsID(a.Commit), "commit="+a.Commit)))
}

// StreamEnd is the last message of a stream. It has no error if all went well.
type StreamEnd struct {
	Failure *ErrorBody `json:"failure,omitempty"`
	Status  int        `json:"status,omitempty"` // the HTTP status that the failure would have had
}

// Repository is the first line of a git service's stream.
type Repository struct {
	Team string `json:"team"`
	Job  string `json:"job,omitempty"`
	// Source is the same for two pulls only if the later one's work replaces the earlier one's.
	Source string `json:"source,omitempty"`
	// FromChanges is the commit of the uncommitted work that the job was started with, or "".
	FromChanges string `json:"fromChanges,omitempty"`
	gitfacts.State
}

// OpenStream connects its caller to a service on a team's host.
var OpenStream = define[StreamArgs, *StreamEnd](Spec{
	Name: "stream", Title: "Open a stream to a team's host",
	Description: "Carry bytes to and from a service on a team's host, over the link that iris has. It wakes no Claude.",
	Route:       "GET /api/stream", Permission: access.Admin, Stream: true, Unbounded: []string{"have"},
})
