package wire

import (
	"github.com/iris-teams/iris/pkg/access"
)

// MessageStatus is how far a message has come.
type MessageStatus string

// A message is Queued, then Running, and ends as one of the others. An
// Interrupted one may have had effects, and is never run again.
const (
	Queued      MessageStatus = "queued"
	Running     MessageStatus = "running"
	Done        MessageStatus = "done"
	Failed      MessageStatus = "failed"
	Cancelled   MessageStatus = "cancelled"
	Interrupted MessageStatus = "interrupted"
	Expired     MessageStatus = "expired"
)

// Ended reports whether the status is final.
func (s MessageStatus) Ended() bool { return s != Queued && s != Running }

// What a timeout argument can say besides a number of milliseconds.
const (
	WaitForever int64 = 0
	DoNotWait   int64 = -1
)

// QuickArgs is a message.
type QuickArgs struct {
	From
	Recipient
	JobArg
	Message string   `json:"message" jsonschema:"What to say, as plain text. The team sees none of your context, so include what it needs."`
	Files   []string `json:"files,omitempty" jsonschema:"Files to send with it: paths in your project folder or your inbox. iris copies them, so do not paste their content. The operator gives the ids of uploads instead."`
}

// HasFiles implements gate.Enclosing.
func (a *QuickArgs) HasFiles() bool { return len(a.Files) > 0 }

// SendArgs is a message, and how long to wait for its reply.
type SendArgs struct {
	QuickArgs
	Timeout *int64  `json:"timeout,omitempty" jsonschema:"Milliseconds to wait for the reply. Default 30000; 0 waits until it comes; -1 returns at once."`
	Persist bool    `json:"persist,omitempty" jsonschema:"If the team cannot be woken, keep the message queued and keep trying, instead of failing it."`
	Fresh   bool    `json:"fresh,omitempty" jsonschema:"For the user's own Claude only: send it in a new conversation, which ends with the reply."`
	TTLDays float64 `json:"ttlDays,omitempty" jsonschema:"Days for which the message may wait undelivered before it expires. Default 30."`
}

// Reply is a message and what has come of it. The answer is first and the
// request last, because clients preview only the start of a result.
type Reply struct {
	Response   string            `json:"response,omitempty"`
	Status     MessageStatus     `json:"status"`
	Files      []File            `json:"files,omitempty"` // those that were returned
	Notice     string            `json:"notice,omitempty"`
	Error      string            `json:"error,omitempty"`
	Hint       string            `json:"hint,omitempty"`
	Approvals  []PendingApproval `json:"approvals,omitempty"`  // those that an unfinished message is waiting for
	WaitingFor string            `json:"waitingFor,omitempty"` // any other delay: its host, a usage limit or its subagents
	FollowUps  []FollowUp        `json:"followUps,omitempty"`
	MessageID  string            `json:"messageId"`
	From       string            `json:"from"`
	To         string            `json:"to"`
	Job        string            `json:"job,omitempty"`
	Duration   int64             `json:"duration"`
	Message    string            `json:"message"`
}

// FullName returns who answers: TEAM, or TEAM/JOB.
func (r *Reply) FullName() string { return access.FullName(r.To, r.Job) }

// Failure is the body of an error.
type Failure struct {
	ErrorBody
	Files []File `json:"files,omitempty"` // those of a MessageError
}

// SendMessage asks a team something.
var SendMessage = define[SendArgs, *Reply](Spec{
	Name: "send_message", Aliases: []string{"ask_message"}, Title: "Ask a team",
	Description: "Send a message to another team's Claude and wait for its reply. Use it for questions or work that belong to that team's project. " +
		"The team is woken if need be, remembers your earlier messages, and takes them one at a time. " +
		"If the status comes back as running, the work goes on: collect it with message_result, and do not send the message again.",
	Route: "POST /api/teams/tell", Permission: access.TeamTell, Tool: true, Slow: true, Unbounded: []string{"message"},
})

// QuickMessage tells a team something.
var QuickMessage = define[QuickArgs, *Reply](Spec{
	Name: "quick_message", Title: "Tell a team, without waiting",
	Description: "Queue a message for another team and return at once. Use it for news, or for work whose result you will collect later with message_result.",
	Route:       "POST /api/teams/queue", Permission: access.TeamTell, Tool: true, Unbounded: []string{"message"},
})

// ResultArgs names a message.
type ResultArgs struct {
	From
	MessageID string `json:"messageId" jsonschema:"The messageId that sending the message returned, or enough of its start to tell it from your others."`
	Timeout   *int64 `json:"timeout,omitempty" jsonschema:"Milliseconds to wait if it has not ended. Default 30000; 0 waits until it has; -1 only looks."`
}

// MessageResult collects a reply.
var MessageResult = define[ResultArgs, *Reply](Spec{
	Name: "message_result", Title: "Collect a reply",
	Description: "Get the reply to a message that you sent earlier, waiting for it if it is still queued or running. " +
		"It ends as done, failed, cancelled, expired or interrupted; an interrupted one may have had effects. " +
		"What its background commands led to afterwards is in followUps.",
	Route: "GET /api/messages/result", Permission: access.CacheRead, Effect: access.Reads, Tool: true, Slow: true,
})

// FollowUp is something that came of a message's background tasks after its reply.
type FollowUp struct {
	Timestamp int64  `json:"timestamp"`
	Response  string `json:"response,omitempty"` // what Claude said when a task ended
	Notice    string `json:"notice,omitempty"`   // that a task was stopped, and why
	Error     string `json:"error,omitempty"`    // why Claude's turn failed
}

// Task is a subagent or a command that a team runs in the background, a prompt that it has
// scheduled, or a turn that one of those has set off.
type Task struct {
	ID          string `json:"id"`
	Type        string `json:"type"`
	Description string `json:"description,omitempty"`
	MessageID   string `json:"messageId,omitempty"`
	StartedAt   int64  `json:"startedAt"`
}

// ReleaseArgs says what becomes of the held messages.
type ReleaseArgs struct {
	Discard bool `json:"discard,omitempty" jsonschema:"Cancel them instead of delivering them."`
}

// Describe implements gate.Described.
func (a *ReleaseArgs) Describe() string { return textIf(a.Discard, "discard") }

// ReleaseQueue is for a home that is a copy or a restored backup.
var ReleaseQueue = define[ReleaseArgs, *Outcome](Spec{
	Name: "queue_release", Title: "Release a copied home's queue",
	Description: "Deliver the messages that were queued when this home was copied or backed up. They are held because the original may have run them.",
	Route:       "POST /api/queue/release", Permission: access.Admin, Event: "queue_released",
})
