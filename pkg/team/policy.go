package team

import (
	"context"
	"encoding/json"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

// Policy has the settings and decisions that a Manager asks for afresh each time.
type Policy interface {
	Config
	Admission
	Courier
	Approver
}

// Config says how conversations are run. Its methods may be called under the
// Manager's lock, so they must be quick and must not call it.
type Config interface {
	Limits() Limits
	// Team returns a team's settings, or false if there is no such team.
	Team(name string) (Settings, bool)
	// Folder returns where on its team's host a conversation's Claude is to run.
	Folder(id ID) string
	// Prompt returns what to append to that Claude's system prompt.
	Prompt(id ID) string
	// Choices returns how it differs from its team's other Claudes.
	Choices(id ID) Choices
	// IsGuest reports whether it must be started without the user's own
	// instructions, memory and skills.
	IsGuest(id ID) bool
}

// Admission decides who may talk to whom.
type Admission interface {
	// Allow is asked before each wake, with no tool, and before each delivery,
	// with the tool that sent the message.
	Allow(ctx context.Context, id ID, tool string) error
	// CheckCaller is asked between messages, and must be quick. After an error the
	// process is ended, with its background tasks.
	CheckCaller(id ID) error
}

// Courier gets a message ready for Claude. Its methods may take long, and must
// return when ctx ends.
type Courier interface {
	// PrepareTurn is called before each delivery of a message that a tool sent, just
	// before Allow.
	PrepareTurn(ctx context.Context, id ID)
	// Enclose returns the files that come with a message. It is called again if the
	// message has to be repeated. An error fails the message, unless its Temporary
	// method reports true: then it stays queued.
	Enclose(ctx context.Context, id ID, messageID string) (Enclosure, error)
}

// Approver decides what a Claude may do with its own tools.
type Approver interface {
	// Screen is asked before each tool use of a Claude that answers a team. It can
	// send the use to Decide, whatever Claude's own settings allow.
	Screen(ctx context.Context, use ToolUse) claude.Screening
	// Decide answers a permission request; an error denies it. The input that it
	// returns, if any, replaces the tool's own.
	Decide(ctx context.Context, r PermissionRequest) (input json.RawMessage, err error)
	// Allowed returns the Claude Code permission rules that a session need not ask
	// about, and must be quick. A running Claude is given the new rules after each
	// Decide, and after Recheck. claude.FolderToken in a rule stands for Config.Folder.
	Allowed(id ID, sessionID string) []string
	// Grant returns what a conversation's host may answer while iris does not, and must
	// be quick. It is asked whenever Allowed is, and first of all on attaching.
	Grant(id ID, sessionID string) claude.Grant
	// RecordHostDecision is told of each such answer, at least once. Claude's output is
	// not read until it returns.
	RecordHostDecision(d HostDecision)
	// RecordUnheard is told of a process that is given up with its output unread since
	// that time, while its host was allowing its requests.
	RecordUnheard(id ID, since time.Time)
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
	Remote          bool // its chains may have only half the pool
	IdleTimeout     time.Duration
	InitTimeout     time.Duration
	MaxBudgetUSD    float64
	AllowedTools    []string
	DisallowedTools []string
	Flags           []string // further arguments for claude, such as "--model=sonnet"

	BackgroundTimeout time.Duration // how long a background task may run; 0 is 8 hours
	DetachTimeout     time.Duration // how long the Host lets a process run unattended
}

// Choices are one conversation's, on top of its team's Settings.
type Choices struct {
	Mode       string   // the permission mode in which it starts, or ""
	Model      string   // "" leaves it to the team's Flags
	Allowed    []string // further permission rules
	Disallowed []string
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
	Cwd          string // where Claude's relative paths start, or "" for the conversation's folder
	Worktree     string // see Manager.Worktree
	Concern      string // from the Screening that sent it to Decide
}

// PermissionRequest is a ToolUse, with what Claude proposes for others like it.
type PermissionRequest struct {
	ToolUse
	SessionID    string
	Rules        []string // would allow this use
	EditInFolder bool     // it changes an ordinary file in the conversation's folder
	Key          string   // names the request, if its host may answer it too
}
