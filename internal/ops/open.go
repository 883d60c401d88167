package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

func openInteractive(ctx context.Context, env *Env, call *gate.Call, a *wire.TeamOrJob) (*wire.Download, error) {
	if !call.Local {
		return nil, problem.New(problem.Forbidden, "only \"iris team open\" on the daemon's own machine can open a conversation")
	}
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	plan := wire.ForkPlan{Team: a.Team, Job: a.Job}
	if t := env.Config().Teams[a.Team]; t.IsRemote() {
		if plan.SSHHost, plan.SSHArgs, err = host.SSHArguments(t); err != nil {
			return nil, err
		}
	}
	script, ended := make(chan string, 1), make(chan error, 1)
	go func() { // ends with the request at the latest
		ended <- env.Teams.HandOver(ctx, id, func(ctx context.Context, launch team.InteractiveLaunch) error {
			return env.Hosts.RunInteractive(ctx, launch, func(s string) { script <- s })
		})
	}()
	select {
	case err := <-ended:
		return nil, cmp.Or(err, context.Canceled)
	case plan.Script = <-script:
	}
	c, _ := findConversation(env, id)
	plan.SessionID = c.SessionID
	return &wire.Download{ContentType: "application/x-ndjson", Write: func(_ context.Context, w io.Writer) error {
		out := json.NewEncoder(w)
		if err := out.Encode(plan); err != nil {
			return err
		}
		if f, ok := w.(http.Flusher); ok {
			f.Flush()
		}
		var end wire.InteractiveEnd
		end.Error, end.Hint = call.Explain(<-ended)
		return out.Encode(end)
	}}, nil
}
