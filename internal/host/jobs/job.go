// Package jobs keeps the record of the operator's jobs, and makes and removes their folders.
//
// A job is a named conversation of the operator with a team, with a folder of its own.
// Package team runs the conversation, as it does any other.
package jobs

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/iris-teams/iris/pkg/team"
)

// Kind says which folder a job works in.
type Kind string

// The kinds.
const (
	Worktree Kind = "worktree" // a git worktree of its own
	InPlace  Kind = "in-place" // its team's
	Fresh    Kind = "fresh"    // its team's, for one message; it is then retired
)

// State is how far a job has come. Only a Ready one takes messages.
type State string

// The states.
const (
	Making   State = "making"
	Ready    State = "ready"
	Removing State = "removing"
	Left     State = "left" // its team has moved, and its folder is on the former host
)

// Job is the record of one job.
type Job struct {
	Team      string    `json:"team"`
	Name      string    `json:"name"`
	Kind      Kind      `json:"kind"`
	State     State     `json:"state"`
	CreatedAt time.Time `json:"createdAt"`

	// TeamFolder is the FolderDigest of the folder that an InPlace job was given its rights in.
	TeamFolder string `json:"teamFolder,omitempty"`

	// Only a Worktree job has these. The paths are real ones on the team's host.
	Folder   string `json:"folder,omitempty"`   // where Claude runs: the worktree, or the team's subfolder of it
	Worktree string `json:"worktree,omitempty"` // the top of the worktree
	Checkout string `json:"checkout,omitempty"` // the top of the team's own checkout
	Branch   string `json:"branch,omitempty"`
	Base     string `json:"base,omitempty"` // the commit that it started from

	// FromChanges is the commit of the uncommitted work that came from the desktop, or "".
	FromChanges string `json:"fromChanges,omitempty"`

	// Token proves on the host what was made for this job: see sh/job.sh in package script.
	Token      string `json:"token,omitempty"`
	Repository string `json:"repository,omitempty"` // the git dir that all of its worktrees share
	Maker      string `json:"maker,omitempty"`      // the script.Handle of the script that is making it

	// The desktop has this commit, and this tree of the uncommitted work on top of it.
	PulledCommit string `json:"pulledCommit,omitempty"`
	PulledTree   string `json:"pulledTree,omitempty"`

	Model string   `json:"model,omitempty"`
	Mode  string   `json:"mode,omitempty"`
	Allow []string `json:"allow,omitempty"` // Claude Code permission rules
}

// ID names the job's conversation.
func (j Job) ID() team.ID { return team.JobID(j.Team, j.Name) }

// FolderDigest stands for a team's path, which may hold the value of a variable.
func FolderDigest(path string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(path))) }
