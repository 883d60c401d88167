package ops

import (
	"context"
	"os"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
)

func listUpstreams(_ context.Context, env *Env, _ *gate.Call, _ *wire.None) (*wire.UpstreamList, error) {
	return &wire.UpstreamList{Upstreams: convertAll(env.Upstreams.Status(), upstreamOf)}, nil
}

func upstreamTools(ctx context.Context, env *Env, _ *gate.Call, a *wire.UpstreamArgs) (*wire.UpstreamToolList, error) {
	tools, err := env.Upstreams.Inspect(ctx, a.Name)
	return &wire.UpstreamToolList{Upstream: a.Name, Tools: convertAll(tools, upstreamToolOf)}, err
}

func approveUpstream(ctx context.Context, env *Env, _ *gate.Call, a *wire.ApproveToolsArgs) (*wire.Outcome, error) {
	approved, err := env.Upstreams.Approve(ctx, a.Name, a.Tools)
	if len(approved) == 0 {
		return &wire.Outcome{Message: a.Name + " has no changed tools"}, err
	}
	return &wire.Outcome{Message: a.Name + ": approved " + strings.Join(approved, ", ")}, err
}

func addUpstream(_ context.Context, env *Env, _ *gate.Call, a *wire.AddUpstreamArgs) (*wire.AddedUpstream, error) {
	if _, exists := env.Config().Upstreams[a.Name]; exists {
		return nil, problem.New(problem.Conflict, "there is already an upstream named %s", a.Name).
			WithHint("to replace it, first run \"iris upstream remove %s\"", a.Name)
	}
	u := config.Upstream{
		Command: a.Command, Args: a.Args, Env: a.Env, PassEnv: a.PassEnv, Roots: a.Roots, Cwd: a.Cwd,
		URL: a.URL, Headers: a.Headers, OAuth: (*config.UpstreamOAuth)(a.OAuth), Transport: a.Transport, Shared: a.Shared,
	}
	if err := reloadAfter(env, configedit.SetEntry(env.ConfigPath, env.Home, "upstreams", a.Name, u)); err != nil {
		return nil, err
	}
	added := &wire.AddedUpstream{Outcome: wire.Outcome{Message: "added " + a.Name + "; to lend its tools, allow a team \"" + a.Name + "__*\" or some of them"}}
	u = env.Config().Upstreams[a.Name] // with its references filled in
	if u.MaySignIn() {
		added.Message += "; if it has you sign in, run \"iris upstream login " + a.Name + "\""
	}
	if u.OAuth != nil && u.OAuth.ClientSecret != "" && u.OAuth.MetadataURL == "" {
		added.Warn("a login needs upstreams." + a.Name + ".oauth.metadataUrl, to say which provider the client's secret is for")
	}
	if err := upstream.CheckProgram(a.Name, u); err != nil {
		added.Warn(withHint(err))
	}
	for _, err := range upstream.Advise(a.Name, u) {
		added.Warn(withHint(err))
	}
	for _, name := range u.PassEnv {
		if os.Getenv(name) == "" {
			added.UnsetEnv = append(added.UnsetEnv, name)
		}
	}
	return added, nil
}

func removeUpstream(ctx context.Context, env *Env, _ *gate.Call, a *wire.UpstreamArgs) (*wire.Outcome, error) {
	hosted := env.Config().Upstreams[a.Name].URL != ""
	if err := reloadAfter(env, configedit.RemoveEntry(env.ConfigPath, env.Home, "upstreams", a.Name)); err != nil {
		return nil, err
	}
	o := &wire.Outcome{Message: "removed " + a.Name}
	if hosted {
		if _, err := logout(ctx, env, a.Name, o); err != nil && problem.KindOf(err) != problem.NotFound {
			o.Warn(err.Error() + "; run \"iris upstream logout " + a.Name + "\" later")
		}
	}
	return o, env.Upstreams.Forget(ctx, a.Name)
}
