package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

func beginUpstreamLogin(ctx context.Context, env *Env, _ *gate.Call, a *wire.UpstreamArgs) (*wire.Link, error) {
	address, err := env.Upstreams.BeginLogin(ctx, a.Name)
	return &wire.Link{URL: address}, err
}

func finishUpstreamLogin(ctx context.Context, env *Env, _ *gate.Call, a *wire.UpstreamArgs) (*wire.Outcome, error) {
	if err := env.Upstreams.FinishLogin(ctx, a.Name); err != nil {
		return nil, err
	}
	o := &wire.Outcome{Message: "signed in to " + a.Name}
	if lent, changed, err := env.Upstreams.Probe(ctx, a.Name); err != nil {
		o.Warn("its tools cannot be listed: " + withHint(err))
	} else {
		o.Message += fmt.Sprintf("; tools: %d", lent+changed)
	}
	return o, nil
}

func logoutUpstream(ctx context.Context, env *Env, _ *gate.Call, a *wire.UpstreamArgs) (*wire.Outcome, error) {
	o := &wire.Outcome{Message: "signed out of " + a.Name}
	had, err := logout(ctx, env, a.Name, o)
	if !had {
		o.Message = a.Name + " has no login"
	}
	return o, err
}

func logout(ctx context.Context, env *Env, name string, o *wire.Outcome) (had bool, err error) {
	had, unrevoked, err := env.Upstreams.Logout(ctx, name)
	if unrevoked != nil {
		o.Warn("the tokens are deleted here, but were not revoked: " + unrevoked.Error() + "; you can remove iris in that provider's own settings")
	}
	return had, err
}
