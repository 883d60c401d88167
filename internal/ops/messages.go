package ops

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/reversemcp"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	defaultWait = 30_000
	longestWait = 30 * 24 * time.Hour
)

// MessageError is a message that ended without a reply.
type MessageError struct {
	MessageID string
	Status    team.Status
	Err       error
	Files     []wire.File // those that were returned before it ended
}

func (e *MessageError) Error() string { return e.Err.Error() }
func (e *MessageError) Unwrap() error { return e.Err }

func quickMessage(ctx context.Context, env *Env, call *gate.Call, a *wire.QuickArgs) (*wire.Reply, error) {
	return send(ctx, env, call, &wire.SendArgs{QuickArgs: *a, Timeout: new(wire.DoNotWait)})
}

func send(ctx context.Context, env *Env, call *gate.Call, a *wire.SendArgs) (*wire.Reply, error) {
	wait, err := waitOf(a.Timeout)
	if err != nil {
		return nil, err
	}
	if a.TTLDays < 0 || a.TTLDays > wire.MaxTTLDays {
		return nil, problem.New(problem.Invalid, "ttlDays must be between 0 and %d", wire.MaxTTLDays)
	}
	draft := team.Draft{
		ID: newMessageID(ctx), Text: a.Message, Tool: call.Op.Name, SenderCall: toolCallOf(ctx),
		Persist: a.Persist, TTL: time.Duration(a.TTLDays * float64(day)),
	}
	if wait != 0 {
		draft.Sender = call.Binding
	}

	to, abandon, err := recipientOf(env, call, a, draft.ID)
	if err != nil {
		return nil, err
	}
	if err := post(ctx, env, call, to, draft, a.Files); err != nil {
		abandon()
		return nil, err
	}

	if wait == 0 {
		notice := noticeOf(env, team.Message{Conversation: to})
		return &wire.Reply{From: access.ParseChain(to.Caller).Last(), To: to.Team, Job: to.Job(), Message: draft.Text, MessageID: draft.ID, Status: wire.Queued, Notice: notice}, nil
	}
	return awaitReply(ctx, env, call, draft.ID, wait)
}

// post stores and queues a message, with its files.
func post(ctx context.Context, env *Env, call *gate.Call, to team.ID, draft team.Draft, files []string) error {
	enclosed, err := encloseFiles(ctx, env, call, to, draft.ID, files)
	if err != nil {
		return err
	}
	traced := env.Tracer.Sending(ctx, draft.ID)
	_, err = env.Teams.Send(ctx, to, draft)
	traced()
	settleFiles(env, enclosed, err == nil)
	return err
}

// newMessageID returns the id that the command line chose for a request's message, or a
// new one. Time-ordered ids share index pages, so a group of inserts writes fewer.
func newMessageID(ctx context.Context) string {
	return cmp.Or(wire.MessageIDOf(ctx), uuid.Must(uuid.NewV7()).String())
}

// awaitReply waits for the end of a message that the call has sent, or for as long as wait.
func awaitReply(ctx context.Context, env *Env, call *gate.Call, messageID string, wait time.Duration) (*wire.Reply, error) {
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

func messageResult(ctx context.Context, env *Env, call *gate.Call, a *wire.ResultArgs) (*wire.Reply, error) {
	wait, err := waitOf(a.Timeout)
	if err != nil {
		return nil, err
	}
	mine := visibleTo(call, "")
	messageID, err := env.Teams.CompleteID(ctx, a.MessageID, func(id team.ID) bool { return mine(id) && call.Reaches(id.Team) })
	if err != nil {
		return nil, err
	}
	msg, err := await(ctx, env, call, messageID, wait)
	if err != nil {
		return nil, err
	}
	return replyWithFiles(ctx, env, call, msg)
}

func waitOf(timeout *int64) (time.Duration, error) {
	switch {
	case timeout == nil:
		return defaultWait * time.Millisecond, nil
	case *timeout == wire.DoNotWait:
		return 0, nil
	case *timeout < 0:
		return 0, problem.New(problem.Invalid, "timeout must be milliseconds, 0 to wait until the end, or -1 not to wait")
	case *timeout == wire.WaitForever || *timeout > longestWait.Milliseconds():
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

func replyOf(env *Env, call *gate.Call, msg team.Message) *wire.Reply {
	r := &wire.Reply{
		From: access.ParseChain(msg.Conversation.Caller).Last(), To: msg.Conversation.Team, Job: msg.Conversation.Job(), Message: msg.Text,
		Response: msg.Reply, MessageID: msg.ID, Status: wire.MessageStatus(msg.Status), Notice: noticeOf(env, msg),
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
