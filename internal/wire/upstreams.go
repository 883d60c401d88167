package wire

import (
	"encoding/json"

	"github.com/iris-teams/iris/pkg/access"
)

// Upstream describes one upstream. It holds none of its command, address or secrets.
type Upstream struct {
	Name      string   `json:"name"`
	Transport string   `json:"transport"`
	Shared    bool     `json:"shared"`
	Listed    bool     `json:"listed"` // with its present settings
	Sessions  int      `json:"sessions"`
	Tools     int      `json:"tools"` // those lent
	Held      []string `json:"held"`
	LastError string   `json:"lastError,omitempty"` // of a session; the next good start clears it
	Login     string   `json:"login,omitempty"`
}

// UpstreamList is the lent servers.
type UpstreamList struct {
	Upstreams []Upstream `json:"upstreams"`
}

// ListUpstreams shows the lent servers.
var ListUpstreams = define[None, *UpstreamList](Spec{
	Name: "upstream_list", Title: "List upstreams", Description: "List the lent MCP servers and their state. It starts none.",
	Route: "GET /api/upstreams", Permission: access.StatusRead, Effect: access.Observes,
})

// UpstreamArgs names an upstream.
type UpstreamArgs struct {
	Name string `json:"name"`
}

// Describe implements gate.Described.
func (a *UpstreamArgs) Describe() string { return "upstream " + a.Name }

// UpstreamTool describes a tool as its upstream now lists it. All its text is the
// upstream's own, and not safe for a terminal.
type UpstreamTool struct {
	Name        string          `json:"name"`   // the upstream's name for it
	LentAs      string          `json:"lentAs"` // UPSTREAM__TOOL
	Description string          `json:"description"`
	State       string          `json:"state"`            // lent or held
	Pinned      json.RawMessage `json:"pinned,omitempty"` // only when held, and not for a new tool
	New         json.RawMessage `json:"new,omitempty"`    // only when held
	Digest      string          `json:"digest,omitempty"` // of New, for an approval to name it by
}

// ToolHeld is the State of a tool that differs from its pin, or has none.
const ToolHeld = "held"

// UpstreamToolList is what an upstream offers now.
type UpstreamToolList struct {
	Upstream string         `json:"upstream"`
	Tools    []UpstreamTool `json:"tools"`
}

// UpstreamTools connects to an upstream.
var UpstreamTools = define[UpstreamArgs, *UpstreamToolList](Spec{
	Name: "upstream_tools", Title: "List an upstream's tools",
	Description: "Connect to an upstream and list its tools. One that is new or differs from its pin is held, and comes with its definitions and a digest.",
	Route:       "POST /api/upstreams/tools", Permission: access.Admin,
})

// ApproveToolsArgs names held tools.
type ApproveToolsArgs struct {
	UpstreamArgs
	Tools []string `json:"tools,omitempty" jsonschema:"Each is TOOL@DIGEST, to approve only the definition that upstream_tools gave that digest, or just TOOL. The default is all that are held."`
}

// ApproveUpstream accepts changed tools.
var ApproveUpstream = define[ApproveToolsArgs, *Outcome](Spec{
	Name: "upstream_approve", Title: "Approve changed tools", Description: "Pin the definitions of an upstream's held tools as they were shown, and lend them.",
	Route: "POST /api/upstreams/approve", Permission: access.Admin, Event: "upstream_approved",
})

// UpstreamOAuth says how to sign in to an upstream where discovery is not
// enough. Most servers need none of it.
type UpstreamOAuth struct {
	ClientID     string   `json:"clientId,omitempty"`
	ClientSecret string   `json:"clientSecret,omitempty"`
	Scopes       []string `json:"scopes,omitempty"`
	CallbackPort int      `json:"callbackPort,omitempty"`
	MetadataURL  string   `json:"metadataUrl,omitempty"`
}

// AddUpstreamArgs describes an upstream, by a command or by a URL.
type AddUpstreamArgs struct {
	UpstreamArgs
	Command   string            `json:"command,omitempty"`
	Args      []string          `json:"args,omitempty"`
	Env       map[string]string `json:"env,omitempty"`
	PassEnv   []string          `json:"passEnv,omitempty" jsonschema:"Names of the daemon's variables to give the command when they are set."`
	Roots     []string          `json:"roots,omitempty" jsonschema:"Folders to offer the server."`
	Cwd       string            `json:"cwd,omitempty"`
	URL       string            `json:"url,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	OAuth     *UpstreamOAuth    `json:"oauth,omitempty" jsonschema:"How to sign in, where discovery is not enough."`
	Transport string            `json:"transport,omitempty" jsonschema:"http or sse, with a url."`
	Shared    bool              `json:"shared,omitempty" jsonschema:"Let all teams use one session."`
}

// AddedUpstream is an upstream that is now in the config.
type AddedUpstream struct {
	Outcome
	UnsetEnv []string `json:"unsetEnv,omitempty"` // those of passEnv that the daemon lacks
}

// AddUpstream writes an upstream into the config.
var AddUpstream = define[AddUpstreamArgs, *AddedUpstream](Spec{
	Name: "upstream_add", Title: "Add an upstream",
	Description: "Add an MCP server to the config, where a ${VAR} in any value refers to the daemon's environment. A remote team gets its tools only through allowedTools.",
	Route:       "POST /api/upstreams/add", Permission: access.Admin, Event: "upstream_added", EditsConfig: true,
})

// RemoveUpstream takes an upstream out of the config.
var RemoveUpstream = define[UpstreamArgs, *Outcome](Spec{
	Name: "upstream_remove", Title: "Remove an upstream", Description: "Take an MCP server out of the config, end its sessions, and forget its pins and its login.",
	Route: "POST /api/upstreams/remove", Permission: access.Admin, Event: "upstream_removed", EditsConfig: true,
})

// BeginUpstreamLogin starts a sign-in.
var BeginUpstreamLogin = define[UpstreamArgs, *Link](Spec{
	Name: "upstream_login", Title: "Begin signing in to an upstream",
	Description: "Return the address at which the user signs in to an upstream, in a browser on the daemon's machine. upstream_login_finish must follow.",
	Route:       "POST /api/upstreams/login", Permission: access.Admin,
})

// FinishUpstreamLogin waits for the user.
var FinishUpstreamLogin = define[UpstreamArgs, *Outcome](Spec{
	Name: "upstream_login_finish", Title: "Finish signing in to an upstream",
	Description: "Wait for the browser to come back, keep the tokens in the keystore, and list the upstream's tools.",
	Route:       "POST /api/upstreams/login/finish", Permission: access.Admin, Event: "upstream_login",
})

// LogoutUpstream ends a login.
var LogoutUpstream = define[UpstreamArgs, *Outcome](Spec{
	Name: "upstream_logout", Title: "Sign out of an upstream", Description: "Delete an upstream's tokens, end its sessions, and ask its authorization server to revoke the tokens.",
	Route: "POST /api/upstreams/logout", Permission: access.Admin, Effect: access.Withdraws, Event: "upstream_logout",
})
