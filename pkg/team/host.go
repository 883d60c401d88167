package team

import (
	"context"
	"errors"
	"io"

	"github.com/iris-teams/iris/internal/claude"
)

// Host runs Claude processes.
type Host interface {
	// Start runs a new Claude. ctx bounds only the start. An error whose Temporary
	// method reports true is worth trying again.
	Start(ctx context.Context, l Launch) (Process, error)
	// Attach connects to a process that is running unattended, or that has ended
	// and left its output. The Manager tries again after any error but ErrGone
	// or a refusal.
	Attach(ctx context.Context, a Attachment) (Process, error)
	// Sweep starts ending those of a team's processes that the Manager no longer Wants,
	// and keeps trying until their host confirms it. It must not wait for the host.
	Sweep(team string)
}

// Binding says whose a process is.
type Binding struct {
	ID           string // a UUID that dies with the process, or with the connection to it
	Conversation ID
	Folder       string // where the process runs, on its team's host
}

// Launch describes a process to start.
type Launch struct {
	Binding Binding
	Options claude.Options
}

// Attachment says which process to attach to.
type Attachment struct {
	Binding Binding // a new one, which stands for the one that the process holds
	Handle  string
	Offset  int64 // where Stdout is to start
}

// Process is a running claude.
type Process interface {
	Stream
	DoorUser

	// Awake is called when Claude has answered, and has connected to its door.
	Awake()
	// Needs reports what has changed since Start or the last IssueDoor.
	Needs() Need
	// RuleFolder returns the real path of a folder on the process's host. It fails
	// if a permission rule for that path would cover another folder too.
	RuleFolder(ctx context.Context, folder string) (string, error)
	// Explain says why the process ended or would not answer, given what the
	// Manager saw. A Temporary error means that the host was lost.
	Explain(ctx context.Context, seen error) error
	// Stop ends the process, and frees what it used here. If the host has not confirmed
	// that when ctx ends, it reports false, and the process is left to a Sweep.
	Stop(ctx context.Context) (confirmed bool)
}

// Stream is the connection to a process.
type Stream interface {
	Stdin() io.WriteCloser
	// Stdout of a process with a Handle ends with io.EOF only if Claude has ended.
	Stdout() io.Reader
	// Handle names the process to Attach and Manager.Wants. It is "" for one that has no
	// spool, and so ends with the connection.
	Handle() string
	// Detach is Stop for a process with a Handle, except that it leaves it running.
	Detach()
}

// DoorUser is a process as its door knows it.
type DoorUser interface {
	// IssueDoor returns how the process is to call back from now on, or nil if it
	// may not.
	IssueDoor(ctx context.Context) (*Door, error)
	// KnownVersion reports whether the host has already found this Claude to be recent
	// enough. Old versions write a door's key to a log, so a door is otherwise handed
	// over only after Claude has said its version, which costs a round trip.
	KnownVersion() bool
	// DoorKept reports whether an attached process can go on using the address
	// and credentials that it has.
	DoorKept() bool
	// DoorAccepted reports whether the door has accepted a request of a process with
	// a Handle, since IssueDoor or Attach.
	DoorAccepted() bool
	// WatchesCalls is asked once, before Claude is spoken to. If it reports true,
	// Calling is told of each call to iris just before Claude makes it.
	WatchesCalls() bool
	// Calling is given Claude's ID for a tool call, and must not wait. The notice
	// comes over the process's own stdout, so it proves that the request which then
	// arrives at the door is from that process.
	Calling(toolUseID string)
}

// Door is the MCP endpoint that a process is handed over its stdin.
type Door struct {
	URL     string
	Headers map[string]string
}

// Need is what a process requires in order to be up to date.
type Need int

// The needs. All but NeedsDoorNow wait until the process is idle.
const (
	NeedsNothing Need = iota
	NeedsDoor
	NeedsDoorNow
	NeedsRestart
)

// Want is what the Manager needs of a process that it has been given.
type Want int

// The wants.
const (
	WantsNothing Want = iota
	WantsSpool        // it is to end, but the database still needs what it has written
	WantsProcess
)

var (
	// ErrElsewhere in an error from Attach or Start says that the host's name has led to
	// another machine than that of the conversation's last process.
	ErrElsewhere = errors.New("the process is on another machine")
	// ErrGone in an error from Attach says that the process can never be reached.
	ErrGone = errors.New("the process is out of reach")
	// ErrLeftAlone in an error from Explain says that the host ended the process
	// because nothing attached to it in time, and that Stdout had all that it wrote.
	ErrLeftAlone = errors.New("iris was away for too long")
)
