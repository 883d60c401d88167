package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// CallerArg lets the operator name a conversation other than their own.
type CallerArg struct {
	Caller string `json:"caller,omitempty" jsonschema:"For the operator only: act on this caller's conversation, such as team-a or team-a>team-b, instead of your own."`
}

func (w CallerArg) conversation(env *Env, call *gate.Call, name string) (team.ID, error) {
	id := ownConversation(call, name)
	switch {
	case w.Caller == "" || w.Caller == id.Caller:
		return id, nil
	case !call.IsOperator():
		return id, problem.New(problem.Forbidden, "a team may act only on its own conversations; leave caller out")
	}
	id.Caller = w.Caller
	if _, exists := findConversation(env, id); exists { // even if its caller has left the config
		return id, nil
	}
	chain := access.ParseChain(w.Caller)
	for i, member := range chain {
		var exists bool
		if chain[i], exists = env.Config().Resolve(member); !exists {
			return id, gate.MistypedTeam(member, env.Config())
		}
	}
	id.Caller = chain.String()
	return id, nil
}

// CancelArgs says what to cancel.
type CancelArgs struct {
	TeamArgs
	CallerArg
	MessageID string `json:"messageId,omitempty" jsonschema:"Cancel this message, running or queued, instead of the current one."`
	All       bool   `json:"all,omitempty" jsonschema:"Cancel the queued messages too."`
}

// CancelResult says whether there was anything to cancel.
type CancelResult struct {
	Team         string `json:"team"`
	FromTeam     string `json:"fromTeam"`
	Attempted    bool   `json:"attempted"`
	ProcessFound bool   `json:"processFound"`
	Message      string `json:"message"`
}

// SessionCancel stops a turn.
var SessionCancel = define(Spec{
	Name: "session_cancel", Title: "Cancel a message",
	Description: "Stop the message that a team is working on for you, with its background tasks; if there is none, stop the tasks that earlier messages left. The team stays awake, keeps its history, and goes on to your next message. What it has already done is not undone.",
	Route:       "POST /api/teams/cancel", Permission: access.TeamCancel, Tool: true, Destructive: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *CancelArgs) (*CancelResult, error) {
	id, err := a.conversation(env, call, a.Team)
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
	r := &CancelResult{Team: a.Team, FromTeam: call.Chain.Last(), Attempted: cancelled+tasks > 0, ProcessFound: c.State.Awake()}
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
})

// SessionArgs names a conversation.
type SessionArgs struct {
	From
	Recipient
	CallerArg
}

// Participants says whose conversation a result is about.
type Participants struct {
	From    string `json:"from"`
	To      string `json:"to"`
	Message string `json:"message"`
}

func participants(id team.ID, message string) Participants {
	return Participants{From: access.ParseChain(id.Caller).Last(), To: id.Team, Message: message}
}

// RebootResult is a conversation that has begun again.
type RebootResult struct {
	Participants
	HadPreviousSession bool   `json:"hadPreviousSession"`
	OldSessionID       string `json:"oldSessionId,omitempty"`
	NewSessionID       string `json:"newSessionId"`
	ProcessTerminated  bool   `json:"processTerminated"`
}

// SessionReboot starts a conversation afresh.
var SessionReboot = define(Spec{
	Name: "session_reboot", Title: "Start afresh with a team",
	Description: "Give your conversation with a team a new Claude session with no memory of the old, cancelling your unfinished messages. " +
		"Use it when the team is confused or the subject has changed; session_compact keeps the gist instead.",
	Route: "POST /api/teams/reboot", Permission: access.TeamClear, Tool: true, Destructive: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (*RebootResult, error) {
	id, err := a.conversation(env, call, a.ToTeam)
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
	return &RebootResult{
		Participants:       participants(id, message),
		HadPreviousSession: had, OldSessionID: old.SessionID, NewSessionID: fresh.SessionID, ProcessTerminated: old.State.Awake(),
	}, nil
})

// DeleteResult is a conversation that is gone.
type DeleteResult struct {
	Participants
	HadSession        bool   `json:"hadSession"`
	SessionID         string `json:"sessionId,omitempty"`
	ProcessTerminated bool   `json:"processTerminated"`
}

// SessionDelete forgets a conversation.
var SessionDelete = define(Spec{
	Name: "session_delete", Title: "Delete a conversation",
	Description: "End your conversation with a team and delete its stored messages, for good. Unlike session_reboot, it starts no new one.",
	Route:       "POST /api/teams/delete-session", Permission: access.TeamClear, Tool: true, Destructive: true, Idempotent: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (*DeleteResult, error) {
	id, err := a.conversation(env, call, a.ToTeam)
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
	return &DeleteResult{participants(id, message), had, old.SessionID, old.State.Awake()}, err
})

// SessionCompact shortens a conversation's history.
var SessionCompact = define(Spec{
	Name: "session_compact", Title: "Compact a conversation",
	Description: "Have a team replace its history of your conversation with a summary, which makes later messages cheaper. It takes a model turn, after any messages that are waiting.",
	Route:       "POST /api/teams/compact", Permission: access.TeamCompact, Tool: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (*Participants, error) {
	id, err := a.conversation(env, call, a.ToTeam)
	if err != nil {
		return nil, err
	}
	if c, _ := findConversation(env, id); !c.Resumable {
		return new(participants(id, "the conversation with "+id.Team+" has nothing to compact")), nil
	}
	draft := team.Draft{Text: "/compact", Compact: true}
	if !call.IsOperator() {
		draft.Tool = call.Op.Name
	}
	if _, err := sendAndWait(ctx, env, call, id, draft, longestWait); err != nil {
		return nil, err
	}
	return new(participants(id, "the conversation with "+id.Team+" is compacted")), nil
})
