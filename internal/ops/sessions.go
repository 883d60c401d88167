package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// namedConversation returns the conversation with a team that a call is about: the
// caller's own, unless the operator names another caller.
func namedConversation(env *Env, call *gate.Call, caller, name string) (team.ID, error) {
	id := ownConversation(call, name)
	switch {
	case caller == "" || caller == id.Caller:
		return id, nil
	case !call.IsOperator():
		return id, problem.New(problem.Forbidden, "a team may act only on its own conversations; leave caller out")
	}
	id.Caller = caller
	if _, exists := findConversation(env, id); exists { // even if its caller has left the config
		return id, nil
	}
	chain := access.ParseChain(caller)
	for i, member := range chain {
		var exists bool
		if chain[i], exists = env.Config().Resolve(member); !exists {
			return id, gate.MistypedTeam(member, env.Config())
		}
	}
	id.Caller = chain.String()
	return id, nil
}

func sessionCancel(ctx context.Context, env *Env, call *gate.Call, a *wire.CancelArgs) (*wire.CancelResult, error) {
	id, err := namedConversation(env, call, a.Caller, a.Team)
	if err != nil {
		return nil, err
	}
	c, _ := findConversation(env, id)
	why, cancelled := problem.New(problem.Conflict, "the message was cancelled by %s", call.Chain.Last()), 0
	tasks, unattended := 0, !c.UnattendedSince.IsZero()
	if a.MessageID == "" {
		tasks = tasksStartedBy(env, id, "")
		cancelled = env.Teams.Cancel(isConversation(id), a.All, why)
	} else if msg, err := await(ctx, env, call, a.MessageID, 0); err != nil {
		return nil, err
	} else if msg.Conversation.Team == a.Team {
		tasks = tasksStartedBy(env, msg.Conversation, msg.ID)
		its, _ := findConversation(env, msg.Conversation)
		unattended = !its.UnattendedSince.IsZero() && (msg.Status == team.Running || tasks > 0)
		if env.Teams.CancelMessage(a.MessageID, why); !msg.Status.Ended() {
			cancelled = 1
		}
	}
	r := &wire.CancelResult{Team: a.Team, FromTeam: call.Chain.Last(), Attempted: cancelled+tasks > 0, ProcessFound: c.State.Awake()}
	switch {
	case cancelled == 0 && tasks > 0:
		r.Message = fmt.Sprintf("stopping the background tasks of %s: %d", a.Team, tasks)
	case cancelled == 0:
		r.Message = a.Team + " had nothing to cancel"
	case cancelled == 1:
		r.Message = "cancelled the message to " + a.Team
	default:
		r.Message = fmt.Sprintf("cancelled %d messages to %s", cancelled, a.Team)
	}
	if unattended && r.Attempted {
		r.Message = withWarnings(r.Message, stillWorking(a.Team))
	}
	return r, nil
}

func participants(id team.ID, message string) wire.Participants {
	return wire.Participants{From: access.ParseChain(id.Caller).Last(), To: id.Team, Message: message}
}

func sessionReboot(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.RebootResult, error) {
	id, err := namedConversation(env, call, a.Caller, a.ToTeam)
	if err != nil {
		return nil, err
	}
	old, had := findConversation(env, id)
	lost := lostWorkOf(env, isConversation(id))
	if err := env.Teams.Reset(isConversation(id), false); err != nil {
		return nil, err
	}
	message := withWarnings("the conversation with "+id.Team+" has started afresh", lost.settle(env)...)
	fresh, _ := findConversation(env, id)
	if id == ownConversation(call, id.Team) {
		if fresh, _, err = env.Teams.Wake(ctx, id, call.Conversation); err != nil {
			return nil, err
		}
	}
	return &wire.RebootResult{
		Participants:       participants(id, message),
		HadPreviousSession: had, OldSessionID: old.SessionID, NewSessionID: fresh.SessionID, ProcessTerminated: old.State.Awake(),
	}, nil
}

func sessionDelete(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.DeleteResult, error) {
	id, err := namedConversation(env, call, a.Caller, a.ToTeam)
	if err != nil {
		return nil, err
	}
	old, had := findConversation(env, id)
	message := "there was no conversation with " + id.Team
	if had {
		message = "the conversation with " + id.Team + " is deleted"
	}
	lost := lostWorkOf(env, isConversation(id))
	if err := env.Teams.Reset(isConversation(id), true); err != nil {
		return nil, err
	}
	warnings, err := env.EraseRemains(ctx, call, teamsNamed(env, id.Chain()...))
	message = withWarnings(message, append(lost.settle(env), warnings...)...)
	return &wire.DeleteResult{Participants: participants(id, message), HadSession: had, SessionID: old.SessionID, ProcessTerminated: old.State.Awake()}, err
}

func sessionCompact(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.Participants, error) {
	id, err := namedConversation(env, call, a.Caller, a.ToTeam)
	if err != nil {
		return nil, err
	}
	if c, _ := findConversation(env, id); !c.Resumable {
		return new(participants(id, "the conversation with "+id.Team+" has nothing to compact")), nil
	}
	draft := team.Draft{ID: newMessageID(ctx), Text: "/compact", Compact: true, Sender: call.Binding, SenderCall: toolCallOf(ctx)}
	if !call.IsOperator() {
		draft.Tool = call.Op.Name
	}
	traced := env.Tracer.Sending(ctx, draft.ID)
	_, err = env.Teams.Send(ctx, id, draft)
	traced()
	if err != nil {
		return nil, err
	}
	if _, err := awaitReply(ctx, env, call, draft.ID, longestWait); err != nil {
		return nil, err
	}
	return new(participants(id, "the conversation with "+id.Team+" is compacted")), nil
}
