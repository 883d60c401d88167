package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

func dashboardLink(_ context.Context, env *Env, call *gate.Call, _ *wire.None) (*wire.Link, error) {
	// A login made from a key would outlive that key's revocation.
	if !call.Local {
		return nil, problem.New(problem.Forbidden, "only \"iris dashboard\" on the daemon's own machine can get a link")
	}
	url, err := env.Daemon.LoginLink()
	return &wire.Link{URL: url}, err
}
