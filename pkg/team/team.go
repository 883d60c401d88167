package team

import (
	"time"

	"github.com/iris-teams/iris/pkg/access"
)

// ID names a conversation: one caller talking to one team.
type ID struct {
	Caller string // an access.Chain as a string, or an access.JobCaller
	Team   string
}

// JobID names the operator's conversation with a team: in a job, or with "" outside any.
func JobID(team, job string) ID { return ID{Caller: access.JobCaller(job), Team: team} }

// Job returns the name of the conversation's job, or "".
func (id ID) Job() string { return access.JobOf(id.Caller) }

// Name returns what the user calls the one who answers: TEAM, or TEAM/JOB.
func (id ID) Name() string { return access.FullName(id.Team, id.Job()) }

// Chain returns the chain as which the conversation's Claude makes calls.
func (id ID) Chain() access.Chain { return access.ParseChain(id.Caller).Then(id.Team) }

// State is what a conversation's process is doing.
type State string

// The states.
const (
	Asleep   State = "asleep"   // it has no process
	Waking   State = "waking"   // one is starting, or is being attached to
	Idle     State = "idle"     // it has no message, though background tasks may be running
	Busy     State = "busy"     // it has a message
	Stopping State = "stopping" // it is being ended
	Offline  State = "offline"  // its host was lost; it may be working there unattended
	Opened   State = "opened"   // a person has it in Claude's own screen; see HandOver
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
	Running      string // the ID of the message that is under way, or ""
	Working      bool   // it has background tasks, or a turn that one has set off or may yet
	LastActivity time.Time
	Notice       string // something the caller has not yet been told
	Err          error  // why it is Offline, or why its process last failed
	// UnattendedSince is set while its Claude is working with nothing attached to it.
	UnattendedSince time.Time
	// LimitResets is set while its team has reached a usage limit.
	LimitResets time.Time
	// CancelledAt is set from a cancel until Claude has carried it out.
	CancelledAt time.Time
	// NoRoom is set while it waits for a place in the pool that nobody is giving up.
	NoRoom *Room
}

// Room is the pool, or a part of it with a limit of its own, when it is full.
type Room struct {
	Name    string
	Limit   int
	Holders []ID
}

// Event reports a change. One of State, Status, Entry and FollowUp is set. State
// is repeated when the conversation's Tasks change, and when it finds no room.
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
