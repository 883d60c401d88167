package ops

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// A stop is finished when its host confirms it. An operation waits a little for that, and
// otherwise says so. The Hosts keep trying, and status lists the stop meanwhile.

const (
	// stopWait is how long to wait for a new connection to end what the old one could not.
	stopWait = 5 * time.Second
	// cancelWait is how long to wait for Claude to stop a turn or a task.
	cancelWait = 10 * time.Second
)

// stopOutcome is what became of a stop.
type stopOutcome struct {
	unconfirmed bool
	warnings    []string
}

// confirmStop is called once the matching conversations' processes have been given up.
// lostTasks is how many background tasks they had.
func confirmStop(env *Env, call *gate.Call, match func(team.ID) bool, lostTasks int) (o stopOutcome) {
	for _, s := range oneForEachTeam(env.Hosts.EndLeftovers(match, stopWait)) {
		o.unconfirmed = true
		o.warnings = append(o.warnings, describeStop(call, s)+"; iris keeps trying")
	}
	if lostTasks > 0 && !o.unconfirmed {
		o.warnings = append(o.warnings, fmt.Sprintf("this ended background tasks: %d", lostTasks))
	}
	if env.Teams.Unstored(match) {
		o.warnings = append(o.warnings, stopNotStored)
	}
	return o
}

const stopNotStored = "the stop could not be stored, so a restart of the daemon would undo what is left of it; check the free space in the iris home"

// confirmCancel is confirmStop for a cancel, which a Claude that is attached must carry out itself.
func confirmCancel(ctx context.Context, env *Env, call *gate.Call, id team.ID) stopOutcome {
	ctx, cancel := context.WithTimeout(ctx, cancelWait)
	defer cancel()
	if env.Teams.AwaitCancels(ctx, isConversation(id)) {
		return confirmStop(env, call, isConversation(id), 0)
	}
	o := stopOutcome{unconfirmed: true, warnings: []string{describeCancelUnderWay(id.Name()) + "; iris keeps trying"}}
	if env.Teams.Unstored(isConversation(id)) {
		o.warnings = append(o.warnings, stopNotStored)
	}
	return o
}

// oneForEachTeam keeps the first of each team's stops.
func oneForEachTeam(list []host.Stop) []host.Stop {
	seen := map[string]bool{}
	return slices.DeleteFunc(list, func(s host.Stop) bool {
		repeated := seen[s.Conversation.Team]
		seen[s.Conversation.Team] = true
		return repeated
	})
}

func describeStop(call *gate.Call, s host.Stop) string {
	text := "the host of " + s.Conversation.Team + " has not confirmed the stop, so its Claude may work on there"
	if s.Err == nil {
		return text
	}
	cause, _ := call.Explain(problem.Private(problem.Failed, "%w", s.Err).Saying("the operator can see why"))
	return text + " (" + cause + ")"
}

func describeCancelUnderWay(name string) string {
	return "the Claude of " + name + " has not confirmed the stop, and may still be working"
}

// cancelFindings reports a cancel that a team's Claude has been slow to carry out.
func cancelFindings(conversations []team.Conversation) []wire.Finding {
	for _, c := range conversations {
		if !c.CancelledAt.IsZero() && time.Since(c.CancelledAt) > stopWait {
			return []wire.Finding{{
				Code: "stop_unconfirmed", Severity: health.Warning, Team: c.Team, Message: describeCancelUnderWay(c.Name()),
				Hint: `iris keeps trying; "iris team sleep --force ` + c.Name() + `" ends that Claude`,
			}}
		}
	}
	return nil
}

// stopFindings lists the stops that a first attempt has not finished, also those of teams
// that have been removed.
func stopFindings(env *Env, call *gate.Call, name string) (list []wire.Finding) {
	tried := slices.DeleteFunc(env.Hosts.Unconfirmed(visibleTo(call, name)), func(s host.Stop) bool { return s.Err == nil })
	for _, s := range oneForEachTeam(tried) {
		name := s.Conversation.Team
		_, listed := env.Config().Teams[name]
		list = append(list, wire.Finding{
			Code: "stop_unconfirmed", Severity: health.Warning, Team: name, Message: describeStop(call, s),
			Hint: "iris has been trying since " + clockTime(s.Since) +
				textIf(listed, `; if that machine is gone for good, run "iris team assume-stopped `+name+`"`),
		})
	}
	return list
}

func assumeStopped(ctx context.Context, env *Env, _ *gate.Call, a *wire.OnTeam) (*wire.Outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, cancelWait)
	defer cancel()
	o := &wire.Outcome{Team: a.Team, Message: a.Team + ": no stop is unconfirmed"}
	for _, c := range presumedLost(env, a.Team) {
		env.Teams.GiveUp(isConversation(c.ID), problem.New(problem.Conflict, "the operator said that its Claude had ended"))
		env.Teams.AwaitCancels(ctx, isConversation(c.ID))
		if c.Running != "" {
			o.Warn("this cancelled the message " + c.Running + ", which it was running for " + c.Caller)
		}
	}
	env.Hosts.EndLeftovers(answeredBy(a.Team), stopWait)
	if assumed := env.Hosts.AssumeEnded(a.Team); assumed > 0 {
		o.Message = fmt.Sprintf("%s: iris no longer looks for the Claudes that it has not seen end: %d", a.Team, assumed)
	}
	env.Daemon.AccessChanged()
	return o, nil
}

// presumedLost returns those of a team's offline conversations that assumeStopped is about.
// One that is merely out of reach counts only if nothing else can be meant.
func presumedLost(env *Env, name string) []team.Conversation {
	offline := slices.DeleteFunc(env.Teams.Conversations(answeredBy(name)), func(c team.Conversation) bool { return c.State != team.Offline })
	elsewhere := slices.DeleteFunc(slices.Clone(offline), func(c team.Conversation) bool { return !errors.Is(c.Err, team.ErrElsewhere) })
	if len(elsewhere) > 0 || len(env.Hosts.Unconfirmed(answeredBy(name))) > 0 {
		return elsewhere
	}
	return offline
}
