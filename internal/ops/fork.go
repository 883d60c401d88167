package ops

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// ForkResult says whether a terminal was opened.
type ForkResult struct {
	Participants
	Success   bool   `json:"success"`
	SessionID string `json:"sessionId"`
	Remote    bool   `json:"remote"`
}

// SessionFork hands a conversation to a person.
var SessionFork = define(Spec{
	Name: "session_fork", Title: "Open a conversation for the user",
	Description: "Open a copy of your conversation with a team in a new terminal on the user's desktop, for them to carry on by hand. Use it only when the user asks to take over.",
	Route:       "POST /api/teams/fork", Permission: access.TeamFork, Tool: true, Slow: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (*ForkResult, error) {
	c, t, err := forkable(ctx, env, call, a)
	if err != nil {
		return nil, err
	}
	if call.Remote {
		input, _ := json.Marshal(Recipient{c.Team})
		if err := askPerson(ctx, env, call, approval.Request{Tool: call.Op.Name, Input: input, Reason: "a remote team wants to open a terminal here"}); err != nil {
			return nil, err
		}
	}
	r := &ForkResult{Participants: participants(c.ID, "a fork of the conversation with "+c.Team+" is open in a terminal"), SessionID: c.SessionID, Remote: t.IsRemote()}
	script := filepath.Join(env.Home, "scripts", "spawn.sh")
	if _, err := os.Stat(script); err != nil {
		r.Message = "no terminal was opened, because the user has no spawn script; they can run \"iris team fork " + c.Team + "\""
		return r, nil
	}
	args := []string{t.Path, host.ForkCommand(t, c.SessionID)}
	if t.IsRemote() {
		target, options, err := host.SSHArguments(t)
		if err != nil {
			return nil, err
		}
		args = append(args, target, shellquote.Join(options...))
	}
	r.Success = true
	return r, spawn(script, args)
})

// spawn starts the user's script, and returns an error if it fails within three
// seconds. A script that runs for longer is taken to be the terminal itself, and
// is left running.
func spawn(script string, args []string) error {
	cmd := exec.Command(script, args...)
	cmd.Env = child.Environment()
	child.Detach(cmd)
	err := cmd.Start()
	if err == nil {
		done := make(chan error, 1)
		go func() { done <- cmd.Wait() }()
		select {
		case err = <-done:
		case <-time.After(3 * time.Second):
		}
	}
	if err != nil {
		return problem.Private(problem.Failed, "%s failed: %w", script, err).Saying("the user's spawn script failed").
			WithHint("check that it is executable and works by hand")
	}
	return nil
}

func forkable(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (c team.Conversation, t config.Team, err error) {
	id, err := a.conversation(env, call, a.ToTeam)
	if err == nil {
		err = env.Allow(ctx, ownConversation(call, id.Team), "")
	}
	if c, _ = findConversation(env, id); err == nil && !c.Resumable {
		err = problem.New(problem.Conflict, "there is no conversation with %s to fork; send it a message first", id.Team)
	}
	return c, env.Config().Teams[id.Team], err
}

// ForkPlan is how to open a fork in one's own terminal.
type ForkPlan struct {
	Team      string   `json:"team"`
	SessionID string   `json:"sessionId"`
	Script    string   `json:"script"`            // for /bin/sh, on the team's host
	SSHHost   string   `json:"sshHost,omitempty"` // set for a remote team
	SSHArgs   []string `json:"sshArgs,omitempty"`
}

// PlanFork is for "iris team fork".
var PlanFork = define(Spec{
	Name: "fork_plan", Title: "Get the command that forks a conversation",
	Description: "Return the script, and for a remote team the ssh arguments, that open a copy of a conversation in your own terminal.",
	Route:       "GET /api/teams/fork-plan", Permission: access.TeamFork, Effect: gate.Reads,
}, func(ctx context.Context, env *Env, call *gate.Call, a *SessionArgs) (*ForkPlan, error) {
	if !call.Grants.Has(access.Admin) && env.Config().PlaceHasVariable(a.ToTeam) {
		return nil, problem.New(problem.Forbidden, "the plan would show the value of a variable in the config of %s, which needs the permission %s", a.ToTeam, access.Admin)
	}
	c, t, err := forkable(ctx, env, call, a)
	if err != nil {
		return nil, err
	}
	plan := &ForkPlan{Team: c.Team, SessionID: c.SessionID, Script: env.Hosts.ForkScript(ctx, c.Team, c.SessionID)}
	if t.IsRemote() {
		plan.SSHHost, plan.SSHArgs, err = host.SSHArguments(t)
	}
	return plan, err
})
