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

func sessionCancel(ctx context.Context, env *Env, call *gate.Call, a *wire.CancelArgs) (*wire.CancelResult, error) {
	id, err := namedConversation(env, call, a.Team, a.CallerArg)
	if err != nil {
		return nil, err
	}
	c, _ := findConversation(env, id)
	r := &wire.CancelResult{Team: a.Team, Job: id.Job(), FromTeam: call.Chain.Last(), ProcessFound: c.State.Awake()}
	why := problem.New(problem.Conflict, "the message was cancelled by %s", call.Chain.Last())
	cancelled, tasks, running := 0, 0, c.Running
	if a.MessageID == "" {
		tasks = tasksStartedBy(env, id, "")
		cancelled = env.Teams.Cancel(isConversation(id), a.All, why)
	} else if msg, err := await(ctx, env, call, a.MessageID, 0); err != nil {
		return nil, err
	} else if msg.Conversation.Team == a.Team && (id.Job() == "" || msg.Conversation == id) {
		id = msg.Conversation
		running = msg.ID
		tasks = tasksStartedBy(env, id, msg.ID)
		env.Teams.CancelMessage(msg.ID, why)
		if !msg.Status.Ended() {
			cancelled = 1
		}
	}
	r.Attempted = cancelled+tasks > 0
	stop := confirmCancel(ctx, env, call, id)
	if cancelled > 0 && running != "" {
		if msg, err := await(ctx, env, call, running, 0); err == nil && msg.Status == team.Done {
			cancelled--
			stop.warnings = append(stop.warnings, "the running message finished before it could be cancelled")
		}
	}
	if a.MessageID == "" && id == team.JobID(a.Team, "") {
		stop.warnings = append(stop.warnings, busyJobs(env, a.Team)...)
	}
	r.Unconfirmed = stop.unconfirmed
	r.Message = withWarnings(describeCancel(id.Name(), cancelled, tasks), stop.warnings...)
	return r, nil
}

// busyJobs returns a warning for each of a team's jobs that is at work.
func busyJobs(env *Env, name string) (warnings []string) {
	for _, j := range env.Jobs.List(name) {
		if env.isAtWork(j.ID()) {
			warnings = append(warnings, fmt.Sprintf(`the job %s works on, until "iris team cancel %[1]s"`, j.ID().Name()))
		}
	}
	return warnings
}

func describeCancel(name string, cancelled, tasks int) string {
	switch {
	case cancelled == 0 && tasks > 0:
		return fmt.Sprintf("stopping the background tasks of %s: %d", name, tasks)
	case cancelled == 0:
		return name + " had nothing to cancel"
	case cancelled == 1:
		return "cancelled the message to " + name
	}
	return fmt.Sprintf("cancelled %d messages to %s", cancelled, name)
}

func participants(id team.ID, message string) wire.Participants {
	return wire.Participants{From: access.ParseChain(id.Caller).Last(), To: id.Team, Job: id.Job(), Message: message}
}

func sessionReboot(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.RebootResult, error) {
	id, err := namedConversation(env, call, a.ToTeam, a.CallerArg)
	if err != nil {
		return nil, err
	}
	old, had := findConversation(env, id)
	tasks := tasksIn(env, isConversation(id))
	if err := env.Teams.Reset(isConversation(id), false); err != nil {
		return nil, err
	}
	stop := confirmStop(env, call, isConversation(id), tasks)
	message := withWarnings("the conversation with "+id.Name()+" has started afresh", stop.warnings...)
	fresh, _ := findConversation(env, id)
	if id == ownConversation(call, id.Team) || id.Job() != "" {
		if fresh, _, err = env.Teams.Wake(ctx, id, call.Conversation); err != nil {
			const format = "%s; but its new Claude did not start: "
			return nil, problem.Private(problem.KindOf(err), format+"%w", message, err).Saying(format+"%s", message, problem.Public(err))
		}
	}
	return &wire.RebootResult{
		Participants:       participants(id, message),
		HadPreviousSession: had, OldSessionID: old.SessionID, NewSessionID: fresh.SessionID, ProcessTerminated: old.State.Awake() && !stop.unconfirmed,
	}, nil
}

func sessionDelete(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.DeleteResult, error) {
	id, err := namedConversation(env, call, a.ToTeam, a.CallerArg)
	if err != nil {
		return nil, err
	}
	old, had := findConversation(env, id)
	message := "there was no conversation with " + id.Name()
	if had {
		message = "the conversation with " + id.Name() + " is deleted"
	}
	tasks := tasksIn(env, isConversation(id))
	if err := env.Teams.Reset(isConversation(id), true); err != nil {
		return nil, err
	}
	stop := confirmStop(env, call, isConversation(id), tasks)
	warnings, err := env.EraseRemains(ctx, call, teamsNamed(env, id.Chain()...))
	return &wire.DeleteResult{
		Participants: participants(id, withWarnings(message, append(stop.warnings, warnings...)...)),
		HadSession:   had, SessionID: old.SessionID, ProcessTerminated: old.State.Awake() && !stop.unconfirmed,
	}, err
}

func sessionCompact(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.Participants, error) {
	id, err := namedConversation(env, call, a.ToTeam, a.CallerArg)
	if err != nil {
		return nil, err
	}
	if c, _ := findConversation(env, id); !c.Resumable {
		return new(participants(id, "the conversation with "+id.Name()+" has nothing to compact")), nil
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
	return new(participants(id, "the conversation with "+id.Name()+" is compacted")), nil
}
