package ops

import (
	"context"
	"fmt"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// BeginUpstreamLogin starts a sign-in.
var BeginUpstreamLogin = define(Spec{
	Name: "upstream_login", Title: "Begin signing in to an upstream",
	Description: "Return the address at which the user signs in to an upstream, in a browser on the daemon's machine. upstream_login_finish must follow.",
	Route:       "POST /api/upstreams/login", Permission: access.Admin,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UpstreamArgs) (*Link, error) {
	address, err := env.Upstreams.BeginLogin(ctx, a.Name)
	return &Link{URL: address}, err
})

// FinishUpstreamLogin waits for the user.
var FinishUpstreamLogin = define(Spec{
	Name: "upstream_login_finish", Title: "Finish signing in to an upstream",
	Description: "Wait for the browser to come back, keep the tokens in the keystore, and list the upstream's tools.",
	Route:       "POST /api/upstreams/login/finish", Permission: access.Admin, Event: "upstream_login",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UpstreamArgs) (*Outcome, error) {
	if err := env.Upstreams.FinishLogin(ctx, a.Name); err != nil {
		return nil, err
	}
	o := &Outcome{Message: "signed in to " + a.Name}
	if lent, held, err := env.Upstreams.Probe(ctx, a.Name); err != nil {
		o.Warn("its tools cannot be listed: " + withHint(err))
	} else {
		o.Message += fmt.Sprintf("; tools: %d", lent+held)
	}
	return o, nil
})

// LogoutUpstream ends a login.
var LogoutUpstream = define(Spec{
	Name: "upstream_logout", Title: "Sign out of an upstream", Description: "Delete an upstream's tokens, end its sessions, and ask its authorization server to revoke the tokens.",
	Route: "POST /api/upstreams/logout", Permission: access.Admin, Effect: gate.Withdraws, Event: "upstream_logout",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UpstreamArgs) (*Outcome, error) {
	o := &Outcome{Message: "signed out of " + a.Name}
	had, err := logout(ctx, env, a.Name, o)
	if !had {
		o.Message = a.Name + " has no login"
	}
	return o, err
})

func logout(ctx context.Context, env *Env, name string, o *Outcome) (had bool, err error) {
	had, unrevoked, err := env.Upstreams.Logout(ctx, name)
	if unrevoked != nil {
		o.Warn("the tokens are deleted here, but were not revoked: " + unrevoked.Error() + "; you can remove iris in that provider's own settings")
	}
	return had, err
}
