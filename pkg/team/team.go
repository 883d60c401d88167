package team

import (
	"context"
	"encoding/json"
	"io"
	"time"

	"github.com/iris-teams/iris/internal/claude"
	"github.com/iris-teams/iris/pkg/access"
)

// ID names a conversation: one caller talking to one team.
type ID struct {
	Caller string // an access.Chain as a string
	Team   string
}

// Chain returns the chain as which the conversation's Claude makes calls.
func (id ID) Chain() access.Chain { return access.ParseChain(id.Caller).Then(id.Team) }

// State is what a conversation's process is doing.
type State string

// The states. The package's doc says how one leads to another.
const (
	Asleep   State = "asleep"
	Waking   State = "waking"
	Idle     State = "idle"
	Busy     State = "busy"
	Stopping State = "stopping"
	Offline  State = "offline"
	Opened   State = "opened" // a person has it in Claude's own screen; see HandOver
)

// Awake reports whether a Claude is there to answer.
func (s State) Awake() bool { return s == Idle || s == Busy || s == Opened }

// Conversation is a snapshot of one conversation.
type Conversation struct {
	ID
	State        State
	SessionID    string // Claude's own name for it
	Resumable    bool   // Claude has been spoken to under SessionID
	PID          int
	MessageCount int
	Queued       int
	LastActivity time.Time
	Notice       string // something the caller has not yet been told
	Err          error  // why it is Offline, or why its process last failed
	// UnattendedSince is set while its Claude is working with nothing attached to it.
	UnattendedSince time.Time
	// LimitResets is set while its team has reached a usage limit.
	LimitResets time.Time
}

// Host starts Claude processes.
type Host interface {
	// Start runs claude in the team's folder. ctx bounds only the start. An
	// error whose Temporary method reports true is worth trying again.
	Start(ctx context.Context, l Launch) (Process, error)
}

// Launch describes one process.
type Launch struct {
	Conversation ID
	Binding      string // a UUID that dies with the process
	Options      claude.Options
}

// Process is a running claude.
type Process interface {
	Stdin() io.WriteCloser
	Stdout() io.Reader

	// Door returns how the process calls back, or nil if it may not.
	Door(ctx context.Context) (*Door, error)
	// Needs reports what has changed since Start or the last Door.
	Needs() Need
	// Explain says why the process ended or would not answer, given what the
	// Manager saw. A Temporary error means that the host was lost.
	Explain(ctx context.Context, seen error) error
	// Stop ends the process and frees what it held. It gives up on an
	// unresponsive host when ctx ends.
	Stop(ctx context.Context)
}

// WakingProcess is a Process that takes part in its wake.
type WakingProcess interface {
	Process
	// KnownVersion reports whether the host has already found this Claude to be recent enough.
	// Old versions write a door's key to a log, so a door is otherwise handed over only
	// after Claude has said its version, which costs a round trip.
	KnownVersion() bool
	// Awake is called when Claude has answered, and has connected to its door.
	Awake()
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

// Policy holds the settings and decisions that a Manager asks for afresh each
// time. Limits and Team are called under the Manager's lock, so they must be
// quick and must not call it.
type Policy interface {
	Limits() Limits
	// Team returns a team's settings, or false if there is no such team.
	Team(name string) (Settings, bool)
	// Prompt returns what to append to the conversation's system prompt.
	Prompt(id ID) string
	// Allow is asked before each wake, with no tool, and before each delivery,
	// with the tool that sent the message.
	Allow(ctx context.Context, id ID, tool string) error
	// Screen is asked before each tool use of a Claude that answers a team. It can
	// send the use to Permit, whatever Claude's own settings allow.
	Screen(ctx context.Context, use ToolUse) Screening
	// Permit answers a permission request; an error denies it.
	Permit(ctx context.Context, use ToolUse) error
}

// TurnPreparer is a Policy that has something to wait for before Claude is given a message.
type TurnPreparer interface {
	// PrepareTurn is called before each delivery of a message that a tool sent, just
	// before Allow. It must return when ctx ends.
	PrepareTurn(ctx context.Context, id ID)
}

// Limits apply to all conversations. Every field must be positive.
type Limits struct {
	MaxProcesses    int
	MaxQueue        int           // messages waiting in one conversation
	SpawnTimeout    time.Duration // for a slot in the pool, and for Host.Start
	ResponseTimeout time.Duration // silence from a Claude that should be talking
	HealthInterval  time.Duration // between pings
}

// Settings are one team's.
type Settings struct {
	Remote          bool // its chains may hold only half the pool
	MaxProcesses    int  // 0 leaves it to Limits
	IdleTimeout     time.Duration
	InitTimeout     time.Duration
	Model           string
	MaxBudgetUSD    float64
	AllowedTools    []string
	DisallowedTools []string
	Flags           []string // further arguments for claude, such as "--fallback-model=sonnet"

	BackgroundTimeout time.Duration // how long a background task may run; 0 is 8 hours
	DetachTimeout     time.Duration // how long the Host lets a Detachable run unattended
}

// ToolUse is a Claude's request to run one of its own tools.
type ToolUse struct {
	Conversation ID
	MessageID    string // "" when Claude acts between messages
	Binding      string
	Name         string
	Input        json.RawMessage
	// SavedResults is the folder, on the team's host, in which this Claude saves
	// the results of its tools that are too long to show. It may be "".
	SavedResults string
	Cwd          string // where Claude's relative paths start, or "" for the team's folder
	Concern      string // from the Screening that sent it to Permit
}

// Screening is a Policy's first decision on a ToolUse.
type Screening = claude.Screening

// Event reports a change. One of State, Status, Entry and FollowUp is set. State
// is repeated when the conversation's Tasks change.
type Event struct {
	Conversation ID
	State        State
	MessageID    string
	Status       Status
	Entry        *Entry
	FollowUp     *FollowUp
}

// Piece is a part of a text that Claude is writing. It is not stored: the whole
// text follows as an Entry.
type Piece struct {
	Conversation ID
	MessageID    string
	Offset       int // in bytes; 0 begins another text
	Text         string
}

// Usage totals what a team's Claudes have spent.
type Usage struct {
	Messages     int64   `db:"messages"`
	CostUSD      float64 `db:"cost_usd"`
	InputTokens  int64   `db:"input_tokens"`
	OutputTokens int64   `db:"output_tokens"`
}
