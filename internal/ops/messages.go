package ops

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/api"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/reversemcp"
	"github.com/iris-teams/iris/pkg/team"
)

// What a timeout argument can say besides a number of milliseconds.
const (
	WaitForever int64 = 0
	DoNotWait   int64 = -1

	defaultWait = 30_000
	longestWait = 30 * 24 * time.Hour
	maxTTLDays  = 365
)

// QuickArgs is a message.
type QuickArgs struct {
	From
	Recipient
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
	TTLDays float64 `json:"ttlDays,omitempty" jsonschema:"Days for which the message may wait undelivered before it expires. Default 30."`
}

// Reply is a message and what has come of it. The answer is first and the
// request last, because clients preview only the start of a result.
type Reply struct {
	Response   string            `json:"response,omitempty"`
	Status     team.Status       `json:"status"`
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
	Duration   int64             `json:"duration"`
	Message    string            `json:"message"`
}

// MessageError is a message that ended without a reply.
type MessageError struct {
	MessageID string
	Status    team.Status
	Err       error
	Files     []File // those that were returned before it ended
}

// Failure is the body of an error.
type Failure struct {
	api.ErrorBody
	Files []File `json:"files,omitempty"` // those of a MessageError
}

func (e *MessageError) Error() string { return e.Err.Error() }
func (e *MessageError) Unwrap() error { return e.Err }

// SendMessage asks a team something.
var SendMessage = define(Spec{
	Name: "send_message", Aliases: []string{"ask_message"}, Title: "Ask a team",
	Description: "Send a message to another team's Claude and wait for its reply. Use it for questions or work that belong to that team's project. " +
		"The team is woken if need be, remembers your earlier messages, and takes them one at a time. " +
		"If the status comes back as running, the work goes on: collect it with message_result, and do not send the message again.",
	Route: "POST /api/teams/tell", Permission: access.TeamTell, Tool: true, Slow: true, Unbounded: []string{"message"},
}, send)

// QuickMessage tells a team something.
var QuickMessage = define(Spec{
	Name: "quick_message", Title: "Tell a team, without waiting",
	Description: "Queue a message for another team and return at once. Use it for news, or for work whose result you will collect later with message_result.",
	Route:       "POST /api/teams/queue", Permission: access.TeamTell, Tool: true, Unbounded: []string{"message"},
}, func(ctx context.Context, env *Env, call *gate.Call, a *QuickArgs) (*Reply, error) {
	return send(ctx, env, call, &SendArgs{QuickArgs: *a, Timeout: new(DoNotWait)})
})

func send(ctx context.Context, env *Env, call *gate.Call, a *SendArgs) (*Reply, error) {
	wait, err := waitOf(a.Timeout)
	if err != nil {
		return nil, err
	}
	if a.TTLDays < 0 || a.TTLDays > maxTTLDays {
		return nil, problem.New(problem.Invalid, "ttlDays must be between 0 and %d", maxTTLDays)
	}
	draft := team.Draft{Text: a.Message, Tool: call.Op.Name, Persist: a.Persist, TTL: time.Duration(a.TTLDays * float64(24*time.Hour))}
	return sendAndWait(ctx, env, call, ownConversation(call, a.ToTeam), draft, wait, a.Files...)
}

// sendAndWait sends a draft and waits for its end, or for as long as wait.
func sendAndWait(ctx context.Context, env *Env, call *gate.Call, id team.ID, draft team.Draft, wait time.Duration, files ...string) (*Reply, error) {
	if wait != 0 {
		draft.Sender = call.Binding
	}
	draft.ID, draft.SenderCall = MessageIDOf(ctx), toolCallOf(ctx)
	messageID, err := sendWithFiles(ctx, env, call, id, draft, files)
	if err != nil {
		return nil, err
	}
	if wait == 0 {
		return &Reply{From: call.Chain.Last(), To: id.Team, Message: draft.Text, MessageID: messageID, Status: team.Queued}, nil
	}
	msg, err := await(ctx, env, call, messageID, wait)
	switch {
	case err != nil:
		// A caller that merely lost its connection can still collect the reply.
		if errors.Is(context.Cause(ctx), reversemcp.ErrCancelled) {
			env.Teams.CancelMessage(messageID, problem.New(problem.Conflict, "the sender cancelled the message"))
		}
		return nil, err
	case msg.Err != nil:
		r, _ := replyWithFiles(ctx, env, call, msg) // the message's own error matters more, and message_result tries again
		return nil, &MessageError{messageID, msg.Status, msg.Err, r.Files}
	case !msg.Status.Ended():
		msg.Status = team.Running // also if it is still queued: either way, the caller collects it later
	}
	return replyWithFiles(ctx, env, call, msg)
}

// ResultArgs names a message.
type ResultArgs struct {
	From
	MessageID string `json:"messageId" jsonschema:"The messageId that sending the message returned."`
	Timeout   *int64 `json:"timeout,omitempty" jsonschema:"Milliseconds to wait if it has not ended. Default 30000; 0 waits until it has; -1 only looks."`
}

// MessageResult collects a reply.
var MessageResult = define(Spec{
	Name: "message_result", Title: "Collect a reply",
	Description: "Get the reply to a message that you sent earlier, waiting for it if it is still queued or running. " +
		"It ends as done, failed, cancelled, expired or interrupted; an interrupted one may have had effects. " +
		"What its background commands led to afterwards is in followUps.",
	Route: "GET /api/messages/result", Permission: access.CacheRead, Effect: gate.Reads, Tool: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *ResultArgs) (*Reply, error) {
	wait, err := waitOf(a.Timeout)
	if err != nil {
		return nil, err
	}
	msg, err := await(ctx, env, call, a.MessageID, wait)
	if err != nil {
		return nil, err
	}
	return replyWithFiles(ctx, env, call, msg)
})

func waitOf(timeout *int64) (time.Duration, error) {
	switch {
	case timeout == nil:
		return defaultWait * time.Millisecond, nil
	case *timeout == DoNotWait:
		return 0, nil
	case *timeout < 0:
		return 0, problem.New(problem.Invalid, "timeout must be milliseconds, 0 to wait until the end, or -1 not to wait")
	case *timeout == WaitForever || *timeout > longestWait.Milliseconds():
		return longestWait, nil
	}
	return time.Duration(*timeout) * time.Millisecond, nil
}

func await(ctx context.Context, env *Env, call *gate.Call, messageID string, wait time.Duration) (team.Message, error) {
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	mine := visibleTo(call, "")
	msg, err := env.Teams.Await(waiting, messageID, call.Conversation, func(id team.ID) bool {
		visible := mine(id) && call.Reaches(id.Team)
		if visible {
			noteAwaited(ctx, id)
		}
		return visible
	})
	if ctx.Err() != nil {
		return msg, ctx.Err()
	}
	return msg, err
}

func replyOf(env *Env, call *gate.Call, msg team.Message) *Reply {
	r := &Reply{
		From: access.ParseChain(msg.Conversation.Caller).Last(), To: msg.Conversation.Team, Message: msg.Text,
		Response: msg.Reply, MessageID: msg.ID, Status: msg.Status, Notice: msg.Notice,
		Duration: time.Since(msg.CreatedAt).Milliseconds(),
	}
	if msg.Status.Ended() {
		r.Duration = max(0, msg.CompletedAt.Sub(msg.CreatedAt).Milliseconds())
	}
	r.Error, r.Hint = call.Explain(msg.Err)
	r.FollowUps = followUpsOf(call, msg)
	if !msg.Status.Ended() {
		r.WaitingFor = describeDelay(env, call, msg)
		r.Approvals = approvalsIn(env, call, &msg.Conversation)
		r.Hint = cmp.Or(r.Hint, describeApprovals(call, r.Approvals))
	}
	return r
}
