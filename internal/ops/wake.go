package ops

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

// WakeResult is a team that is ready.
type WakeResult struct {
	Team         string `json:"team"`
	Status       string `json:"status"`
	SessionID    string `json:"sessionId"`
	Message      string `json:"message"`
	Duration     int64  `json:"duration"`
	AlreadyAwake bool   `json:"alreadyAwake"`
	Notice       string `json:"notice,omitempty"`
	// NoRules is set for the operator when the team has a door that allows nothing.
	NoRules bool `json:"noRules,omitempty"`
}

// TeamWake starts the caller's conversation with a team.
var TeamWake = define(Spec{
	Name: "team_wake", Aliases: []string{"team_launch"}, Title: "Wake a team",
	Description: "Start a team's Claude so that it is ready for your messages. It costs no model turn. " +
		"Sending a message wakes a team anyway, so use this only to check or prepare one in advance.",
	Route: "POST /api/teams/wake", Permission: access.TeamWake, Tool: true, Idempotent: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *TeamArgs) (*WakeResult, error) {
	if s := env.Trust.TeamAccess(a.Team); s.TunnelKilled && !s.Revoked() && !s.LockedDown && call.Grants.Has(access.Admin) {
		if err := env.Trust.Update(a.Team, func(s *trust.TeamAccess) { s.TunnelKilled = false }); err != nil {
			return nil, err
		}
	}
	return wake(ctx, env, call, a.Team)
})

func wake(ctx context.Context, env *Env, call *gate.Call, name string) (*WakeResult, error) {
	began := time.Now()
	c, already, err := env.Teams.Wake(ctx, ownConversation(call, name), call.Conversation)
	if err != nil {
		return nil, err
	}
	r := &WakeResult{
		Team: name, Status: "awake", SessionID: c.SessionID, Message: name + " is awake",
		Duration: time.Since(began).Milliseconds(), AlreadyAwake: already, Notice: c.Notice,
		NoRules: call.IsOperator() && lacksRules(env, name),
	}
	if already {
		r.Message = name + " was already awake"
	}
	return r, nil
}

func lacksRules(env *Env, name string) bool {
	return env.Hosts.DoorWanted(name) && len(env.Member(name).Rules.AllowedTools) == 0
}

// WakeAllArgs says how to wake every team.
type WakeAllArgs struct {
	From
	Parallel bool `json:"parallel,omitempty" jsonschema:"Wake several at a time instead of one after another."`
}

// WakeAllResult reports on each team.
type WakeAllResult struct {
	Message string      `json:"message"`
	Teams   []WokenTeam `json:"teams"`
	Summary struct {
		Total        int `json:"total"`
		AlreadyAwake int `json:"alreadyAwake"`
		Woken        int `json:"woken"`
		Failed       int `json:"failed"`
	} `json:"summary"`
	Duration int64 `json:"duration"`
}

// WokenTeam is one line of a WakeAllResult.
type WokenTeam struct {
	Team   string `json:"team"`
	Status string `json:"status"` // awake or failed
	Error  string `json:"error,omitempty"`
	Hint   string `json:"hint,omitempty"`

	already bool
}

const parallelWakes = 8

// TeamWakeAll wakes every team in the caller's reach.
var TeamWakeAll = define(Spec{
	Name: "team_wake_all", Title: "Wake all teams",
	Description: "Wake every team that you can reach, and report on each. Each takes a place in a limited pool of processes, so prefer waking only those that you need.",
	Route:       "POST /api/teams/wake-all", Permission: access.TeamWake, Tool: true, Idempotent: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *WakeAllArgs) (*WakeAllResult, error) {
	began, names := time.Now(), reachable(env, call, "")
	r := &WakeAllResult{Teams: make([]WokenTeam, len(names))}
	slots := make(chan struct{}, 1)
	if a.Parallel {
		slots = make(chan struct{}, parallelWakes)
	}
	var wg sync.WaitGroup
	for i, name := range names {
		slots <- struct{}{}
		if ctx.Err() != nil {
			break
		}
		wg.Go(func() {
			defer func() { <-slots }()
			t := WokenTeam{Team: name, Status: "failed"}
			woken, err := wake(ctx, env, call, name)
			if t.Error, t.Hint = call.Explain(err); err == nil {
				t.Status, t.already = "awake", woken.AlreadyAwake
			}
			r.Teams[i] = t
		})
	}
	wg.Wait()

	s := &r.Summary
	for _, t := range r.Teams {
		switch s.Total++; {
		case t.Error != "":
			s.Failed++
		case t.already:
			s.AlreadyAwake++
		default:
			s.Woken++
		}
	}
	r.Message = fmt.Sprintf("%d woken, %d already awake, %d failed", s.Woken, s.AlreadyAwake, s.Failed)
	r.Duration = time.Since(began).Milliseconds()
	return r, ctx.Err()
})

// SleepArgs names a team to put to sleep.
type SleepArgs struct {
	TeamArgs
	Force bool `json:"force,omitempty" jsonschema:"Cancel its unfinished messages instead of refusing."`
}

// SleepResult is a team that has no process.
type SleepResult struct {
	Team     string `json:"team"`
	Status   string `json:"status"` // asleep or already_asleep
	Message  string `json:"message"`
	Duration int64  `json:"duration"`
}

// TeamSleep ends the caller's process of a team; the operator's ends them all.
var TeamSleep = define(Spec{
	Name: "team_sleep", Title: "Put a team to sleep",
	Description: "End the process that answers you for a team. The conversation is kept, and resumes with your next message. Idle teams also fall asleep by themselves.",
	Route:       "POST /api/teams/sleep", Permission: access.TeamSleep, Tool: true, Idempotent: true,
}, func(_ context.Context, env *Env, call *gate.Call, a *SleepArgs) (*SleepResult, error) {
	began := time.Now()
	lost := lostWorkOf(env, visibleTo(call, a.Team))
	ended, err := env.Teams.Sleep(visibleTo(call, a.Team), a.Force)
	if err != nil {
		return nil, err
	}
	r := &SleepResult{Team: a.Team, Status: "asleep", Message: a.Team + " is asleep", Duration: time.Since(began).Milliseconds()}
	if ended == 0 {
		r.Status, r.Message = "already_asleep", a.Team+" was already asleep"
	}
	r.Message = withWarnings(r.Message, lost.settle(env)...)
	return r, nil
})
