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
	"github.com/iris-teams/iris/pkg/access"
)

// UpstreamList is the lent servers.
type UpstreamList struct {
	Upstreams []upstream.Status `json:"upstreams"`
}

// ListUpstreams shows the lent servers.
var ListUpstreams = define(Spec{
	Name: "upstream_list", Title: "List upstreams", Description: "List the lent MCP servers and their state. It starts none.",
	Route: "GET /api/upstreams", Permission: access.StatusRead, Effect: gate.Observes,
}, func(_ context.Context, env *Env, _ *gate.Call, _ *None) (*UpstreamList, error) {
	return &UpstreamList{orEmpty(env.Upstreams.Status())}, nil
})

// UpstreamArgs names an upstream.
type UpstreamArgs struct {
	Name string `json:"name"`
}

// Describe implements gate.Described.
func (a *UpstreamArgs) Describe() string { return "upstream " + a.Name }

// UpstreamToolList is what an upstream offers now.
type UpstreamToolList struct {
	Upstream string                `json:"upstream"`
	Tools    []upstream.ToolStatus `json:"tools"`
}

// UpstreamTools connects to an upstream.
var UpstreamTools = define(Spec{
	Name: "upstream_tools", Title: "List an upstream's tools",
	Description: "Connect to an upstream and list its tools. One that is new or differs from its pin is held, and comes with its definitions and a digest.",
	Route:       "POST /api/upstreams/tools", Permission: access.Admin,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UpstreamArgs) (*UpstreamToolList, error) {
	tools, err := env.Upstreams.Inspect(ctx, a.Name)
	return &UpstreamToolList{a.Name, orEmpty(tools)}, err
})

// ApproveToolsArgs names held tools.
type ApproveToolsArgs struct {
	UpstreamArgs
	Tools []string `json:"tools,omitempty" jsonschema:"Each is TOOL@DIGEST, to approve only the definition that upstream_tools gave that digest, or just TOOL. The default is all that are held."`
}

// ApproveUpstream accepts changed tools.
var ApproveUpstream = define(Spec{
	Name: "upstream_approve", Title: "Approve changed tools", Description: "Pin the definitions of an upstream's held tools as they were shown, and lend them.",
	Route: "POST /api/upstreams/approve", Permission: access.Admin, Event: "upstream_approved",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *ApproveToolsArgs) (*Outcome, error) {
	approved, err := env.Upstreams.Approve(ctx, a.Name, a.Tools)
	if len(approved) == 0 {
		return &Outcome{Message: a.Name + " has no changed tools"}, err
	}
	return &Outcome{Message: a.Name + ": approved " + strings.Join(approved, ", ")}, err
})

// AddUpstreamArgs describes an upstream, by a command or by a URL.
type AddUpstreamArgs struct {
	UpstreamArgs
	Command   string                `json:"command,omitempty"`
	Args      []string              `json:"args,omitempty"`
	Env       map[string]string     `json:"env,omitempty"`
	PassEnv   []string              `json:"passEnv,omitempty" jsonschema:"Names of the daemon's variables to give the command when they are set."`
	Roots     []string              `json:"roots,omitempty" jsonschema:"Folders to offer the server."`
	Cwd       string                `json:"cwd,omitempty"`
	URL       string                `json:"url,omitempty"`
	Headers   map[string]string     `json:"headers,omitempty"`
	OAuth     *config.UpstreamOAuth `json:"oauth,omitempty" jsonschema:"How to sign in, where discovery is not enough."`
	Transport string                `json:"transport,omitempty" jsonschema:"http or sse, with a url."`
	Shared    bool                  `json:"shared,omitempty" jsonschema:"Let all teams use one session."`
}

// AddedUpstream is an upstream that is now in the config.
type AddedUpstream struct {
	Outcome
	UnsetEnv []string `json:"unsetEnv,omitempty"` // those of passEnv that the daemon lacks
}

// AddUpstream writes an upstream into the config.
var AddUpstream = define(Spec{
	Name: "upstream_add", Title: "Add an upstream",
	Description: "Add an MCP server to the config, where a ${VAR} in any value refers to the daemon's environment. A remote team gets its tools only through allowedTools.",
	Route:       "POST /api/upstreams/add", Permission: access.Admin, Event: "upstream_added", EditsConfig: true,
}, func(_ context.Context, env *Env, _ *gate.Call, a *AddUpstreamArgs) (*AddedUpstream, error) {
	if _, exists := env.Config().Upstreams[a.Name]; exists {
		return nil, problem.New(problem.Conflict, "there is already an upstream named %s", a.Name).
			WithHint("to replace it, first run \"iris upstream remove %s\"", a.Name)
	}
	u := config.Upstream{
		Command: a.Command, Args: a.Args, Env: a.Env, PassEnv: a.PassEnv, Roots: a.Roots, Cwd: a.Cwd,
		URL: a.URL, Headers: a.Headers, OAuth: a.OAuth, Transport: a.Transport, Shared: a.Shared,
	}
	if err := reloadAfter(env, configedit.SetEntry(env.ConfigPath, env.Home, "upstreams", a.Name, u)); err != nil {
		return nil, err
	}
	added := &AddedUpstream{Outcome: Outcome{Message: "added " + a.Name + "; to lend its tools, allow a team \"" + a.Name + "__*\" or some of them"}}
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
})

// RemoveUpstream takes an upstream out of the config.
var RemoveUpstream = define(Spec{
	Name: "upstream_remove", Title: "Remove an upstream", Description: "Take an MCP server out of the config, end its sessions, and forget its pins and its login.",
	Route: "POST /api/upstreams/remove", Permission: access.Admin, Event: "upstream_removed", EditsConfig: true,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *UpstreamArgs) (*Outcome, error) {
	hosted := env.Config().Upstreams[a.Name].URL != ""
	if err := reloadAfter(env, configedit.RemoveEntry(env.ConfigPath, env.Home, "upstreams", a.Name)); err != nil {
		return nil, err
	}
	o := &Outcome{Message: "removed " + a.Name}
	if hosted {
		if _, err := logout(ctx, env, a.Name, o); err != nil && problem.KindOf(err) != problem.NotFound {
			o.Warn(err.Error() + "; run \"iris upstream logout " + a.Name + "\" later")
		}
	}
	return o, env.Upstreams.Forget(ctx, a.Name)
})
