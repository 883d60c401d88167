package ops

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func teamWake(ctx context.Context, env *Env, call *gate.Call, a *wire.TeamArgs) (*wire.WakeResult, error) {
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	if s := env.Trust.TeamAccess(a.Team); s.TunnelKilled && !s.Revoked() && !s.LockedDown && call.Grants.Has(access.Admin) {
		if err := env.Trust.Update(a.Team, func(s *trust.TeamAccess) { s.TunnelKilled = false }); err != nil {
			return nil, err
		}
	}
	return wake(ctx, env, call, id)
}

func wake(ctx context.Context, env *Env, call *gate.Call, id team.ID) (*wire.WakeResult, error) {
	began := time.Now()
	c, already, err := env.Teams.Wake(ctx, id, call.Conversation)
	if err != nil {
		return nil, err
	}
	r := &wire.WakeResult{
		Team: id.Team, Job: id.Job(), Status: "awake", SessionID: c.SessionID, Message: id.Name() + " is awake",
		Duration: time.Since(began).Milliseconds(), AlreadyAwake: already, Notice: c.Notice,
		NoRules: call.IsOperator() && env.checker().LacksRules(id.Team),
	}
	if already {
		r.Message = id.Name() + " was already awake"
	}
	return r, nil
}

const parallelWakes = 8

func teamWakeAll(ctx context.Context, env *Env, call *gate.Call, a *wire.WakeAllArgs) (*wire.WakeAllResult, error) {
	began, names := time.Now(), reachable(env, call, "")
	r := &wire.WakeAllResult{Teams: make([]wire.WokenTeam, len(names))}
	slots := make(chan struct{}, 1)
	if a.Parallel {
		slots = make(chan struct{}, parallelWakes)
	}
	already := make([]bool, len(names))
	var wg sync.WaitGroup
	for i, name := range names {
		slots <- struct{}{}
		if ctx.Err() != nil {
			break
		}
		wg.Go(func() {
			defer func() { <-slots }()
			t := wire.WokenTeam{Team: name, Status: "failed"}
			woken, err := wake(ctx, env, call, ownConversation(call, name))
			t.Error, t.Hint = call.Explain(err)
			if err == nil {
				t.Status = "awake"
				already[i] = woken.AlreadyAwake
			}
			r.Teams[i] = t
		})
	}
	wg.Wait()

	s := &r.Summary
	s.Total = len(r.Teams)
	for i, t := range r.Teams {
		switch {
		case t.Error != "":
			s.Failed++
		case already[i]:
			s.AlreadyAwake++
		default:
			s.Woken++
		}
	}
	r.Message = fmt.Sprintf("%d woken, %d already awake, %d failed", s.Woken, s.AlreadyAwake, s.Failed)
	r.Duration = time.Since(began).Milliseconds()
	return r, ctx.Err()
}

func teamSleep(_ context.Context, env *Env, call *gate.Call, a *wire.SleepArgs) (*wire.SleepResult, error) {
	began := time.Now()
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	match := isConversation(id)
	if call.IsOperator() {
		match = teamOrJob(id)
	}
	tasks := tasksIn(env, match)
	wasStopping := len(env.Hosts.Unconfirmed(match)) > 0
	ended, err := env.Teams.Sleep(match, a.Force)
	if err != nil {
		return nil, err
	}
	stop := confirmStop(env, call, match, tasks)
	status, words := "asleep", " is asleep"
	switch {
	case stop.unconfirmed:
		status, words = "stopping", " has been told to stop"
	case ended == 0 && !wasStopping:
		status, words = "already_asleep", " was already asleep"
	}
	return &wire.SleepResult{
		Team: a.Team, Job: a.Job, Status: status, Message: withWarnings(id.Name()+words, stop.warnings...), Duration: time.Since(began).Milliseconds(),
	}, nil
}
