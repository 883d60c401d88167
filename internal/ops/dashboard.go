package ops

import (
	"context"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// DashboardLink signs the user in to the dashboard.
var DashboardLink = define(Spec{
	Name: "dashboard_link", Title: "Get a sign-in link",
	Description: "Return a short-lived, single-use link that signs in to the dashboard as an admin. Only the local command line may ask.",
	Route:       "POST /api/dashboard/link", Permission: access.Admin, Event: "dashboard_link_issued",
}, func(_ context.Context, env *Env, call *gate.Call, _ *None) (*Link, error) {
	// A session made from a key would outlive that key's revocation.
	if !call.Local {
		return nil, problem.New(problem.Forbidden, "only \"iris dashboard\" on the daemon's own machine can get a link")
	}
	url, err := env.Daemon.LoginLink()
	return &Link{url}, err
})
