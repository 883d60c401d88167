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
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func sessionFork(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.ForkResult, error) {
	c, t, err := forkable(ctx, env, call, a)
	if err != nil {
		return nil, err
	}
	if call.Remote {
		input, _ := json.Marshal(wire.Recipient{ToTeam: c.Team})
		if err := askPerson(ctx, env, call, consent.Request{Tool: call.Op.Name, Input: input, Reason: "a remote team wants to open a terminal here"}); err != nil {
			return nil, err
		}
	}
	r := &wire.ForkResult{Participants: participants(c.ID, "a fork of the conversation with "+c.Name()+" is open in a terminal"), SessionID: c.SessionID, Remote: t.IsRemote()}
	spawnScript := filepath.Join(env.Home, "scripts", "spawn.sh")
	if _, err := os.Stat(spawnScript); err != nil {
		r.Message = "no terminal was opened, because the user has no spawn script; they can run \"iris team fork " + c.Name() + "\""
		return r, nil
	}
	args := []string{forkFolder(ctx, env, c.ID), script.ForkCommand(t, c.SessionID)}
	if t.IsRemote() {
		target, options, err := host.SSHArguments(t)
		if err != nil {
			return nil, err
		}
		args = append(args, target, shellquote.Join(options...))
	}
	r.Success = true
	return r, spawn(spawnScript, args)
}

// forkFolder returns where a fork starts. Unlike a resumed session, it does not go back to
// its worktree by itself. If that can't be found, it starts where a resumed one would.
func forkFolder(ctx context.Context, env *Env, id team.ID) string {
	start := env.Policy.Folder(id)
	if folder, err := workFolder(ctx, env, id, start); err == nil {
		return folder
	}
	return start
}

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

// readerOf returns the conversation that must be allowed for a fork or a diff of id. The
// operator may read one whose caller has lost its access.
func readerOf(call *gate.Call, id team.ID) team.ID {
	if id.Job() != "" {
		return id
	}
	return ownConversation(call, id.Team)
}

func forkable(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (c team.Conversation, t config.Team, err error) {
	id, err := namedConversation(env, call, a.ToTeam, a.CallerArg)
	if err == nil {
		err = env.Policy.Allow(ctx, readerOf(call, id), "")
	}
	if c, _ = findConversation(env, id); err == nil && !c.Resumable {
		err = problem.New(problem.Conflict, "there is no conversation with %s to fork; send it a message first", id.Name())
	}
	return c, env.Config().Teams[id.Team], err
}

func planFork(ctx context.Context, env *Env, call *gate.Call, a *wire.ConversationArgs) (*wire.ForkPlan, error) {
	if !call.Grants.Has(access.Admin) && env.Config().PlaceHasVariable(a.ToTeam) {
		return nil, problem.New(problem.Forbidden, "the plan would show the value of a variable in the config of %s, which needs the permission %s", a.ToTeam, access.Admin)
	}
	c, t, err := forkable(ctx, env, call, a)
	if err != nil {
		return nil, err
	}
	plan := &wire.ForkPlan{Team: c.Team, Job: c.Job(), SessionID: c.SessionID, Script: env.Hosts.ForkScript(ctx, c.Team, forkFolder(ctx, env, c.ID), c.SessionID)}
	if t.IsRemote() {
		plan.SSHHost, plan.SSHArgs, err = host.SSHArguments(t)
	}
	return plan, err
}
