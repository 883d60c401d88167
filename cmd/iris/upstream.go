package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) upstreamCommand() *cobra.Command {
	named := func(args []string) wire.UpstreamArgs { return wire.UpstreamArgs{Name: args[0]} }
	return group("upstream", "Lend this machine's MCP servers to teams", a.upstreamAddCommand(), a.upstreamImportCommand(), a.upstreamLoginCommand(),
		command("logout NAME", "Delete and revoke a hosted server's login", func(args []string) error { return show(a, wire.LogoutUpstream, named(args), sayOutcome) }),
		command("list", "List the lent servers", func([]string) error { return show(a, wire.ListUpstreams, wire.None{}, sayUpstreams) }),
		command("tools NAME", "Connect to a server and list its tools, with any change to them", func(args []string) error {
			return show(a, wire.UpstreamTools, named(args), sayUpstreamTools)
		}),
		command("approve NAME [TOOL[@DIGEST]...]", "Accept a server's new and changed tools, and lend them", func(args []string) error {
			return show(a, wire.ApproveUpstream, wire.ApproveToolsArgs{UpstreamArgs: named(args), Tools: args[1:]}, sayOutcome)
		}),
		command("remove NAME", "Stop lending a server", func(args []string) error { return show(a, wire.RemoveUpstream, named(args), sayOutcome) }),
	)
}

func (a *app) upstreamAddCommand() *cobra.Command {
	var (
		u            wire.AddUpstreamArgs
		env, headers []string
		login        wire.UpstreamOAuth
	)
	cmd := command("add NAME [-- COMMAND [ARG...]]", "Lend a server, given its command or its --url", func(args []string) (err error) {
		u.Name, u.Command, u.Args = args[0], optional(args, 1), args[min(2, len(args)):]
		if (u.Command == "") == (u.URL == "") {
			return usagef("give either a command after --, or --url")
		}
		if u.Env, err = pairs("--env", env, "="); err != nil {
			return err
		}
		if u.Headers, err = pairs("--header", headers, "=:"); err != nil {
			return err
		}
		if strings.HasPrefix(u.Command, ".") {
			if u.Command, err = localPath(u.Command); err != nil {
				return err
			}
		}
		for i, root := range u.Roots {
			if strings.HasPrefix(root, "${") {
				continue
			}
			if u.Roots[i], err = localPath(root); err != nil {
				return err
			}
		}
		if !reflect.ValueOf(login).IsZero() {
			u.OAuth = &login
		}
		added, err := a.addUpstream(u)
		if err != nil {
			return err
		}
		return a.print(added, func() { sayOutcome(&added.Outcome) })
	})
	cmd.Example = "  iris upstream add notes -- npx -y @modelcontextprotocol/server-filesystem ~/notes\n" +
		"  iris upstream add tracker --url https://tracker.example.com/mcp --header 'Authorization=Bearer ${TRACKER_TOKEN}'"
	f := cmd.Flags()
	f.StringVar(&u.URL, "url", "", "the address of an HTTP or SSE server")
	f.StringVar(&u.Transport, "transport", "", "http (the default with --url) or sse")
	f.StringArrayVar(&headers, "header", nil, "send this `NAME=VALUE` to the server; a '${VAR}' in it is stored as a reference")
	f.StringArrayVar(&env, "env", nil, "give the command this `NAME=VALUE`; a '${VAR}' in it is stored as a reference")
	f.StringArrayVar(&u.PassEnv, "pass-env", nil, "give the command the daemon's `variable` of this name, whenever it is set")
	f.StringArrayVar(&u.Roots, "root", nil, "offer the server this `folder` as a root")
	f.StringVar(&login.ClientID, "client-id", "", "sign in as this OAuth client, if the provider does not let iris register itself")
	f.StringVar(&login.ClientSecret, "client-secret", "", "that client's secret, which needs --metadata-url; a '${VAR}' is stored as a reference")
	f.StringVar(&login.MetadataURL, "metadata-url", "", "sign in only with the provider whose metadata is at this `address`")
	f.StringArrayVar(&login.Scopes, "scope", nil, "ask for this OAuth `scope`, in place of those that the server names")
	f.IntVar(&login.CallbackPort, "callback-port", 0, "have the browser come back to http://localhost:`PORT`/callback")
	f.BoolVar(&u.Shared, "shared", false, "let all teams use one session")
	return cmd
}

// addUpstream also warns of variables that are set here and not for the daemon.
func (a *app) addUpstream(u wire.AddUpstreamArgs) (*wire.AddedUpstream, error) {
	added, err := call(a, wire.AddUpstream, u)
	if err != nil {
		return nil, err
	}
	if lacking := slices.DeleteFunc(slices.Clone(added.UnsetEnv), func(name string) bool { return os.Getenv(name) == "" }); len(lacking) > 0 {
		added.Warn(fmt.Sprintf("%s will not get %s, which the daemon began without; run \"iris daemon stop\", or for a service \"iris service install --env %s\"",
			u.Name, strings.Join(lacking, ", "), strings.Join(lacking, " --env ")))
	}
	return added, nil
}

func pairs(flag string, list []string, separators string) (map[string]string, error) {
	out := map[string]string{}
	for _, pair := range list {
		i := strings.IndexAny(pair, separators)
		if i <= 0 {
			return nil, usagef("%s takes NAME=VALUE", flag)
		}
		if out[pair[:i]] = pair[i+1:]; pair[i] == ':' {
			out[pair[:i]] = strings.TrimSpace(pair[i+1:])
		}
	}
	return out, nil
}

func sayUpstreams(r *wire.UpstreamList) {
	if len(r.Upstreams) == 0 {
		say(`no upstreams; lend one with "iris upstream add" or "iris upstream import"`)
		return
	}
	t := newTable("UPSTREAM", "TRANSPORT", "SHARED", "SESSIONS", "TOOLS", "HELD", "LOGIN", "LAST ERROR")
	for _, u := range r.Upstreams {
		tools := "not listed yet"
		if u.Listed {
			tools = fmt.Sprint(u.Tools)
		}
		t.row(u.Name, u.Transport, u.Shared, u.Sessions, tools, strings.Join(u.Held, ","), u.Login, u.LastError)
	}
	t.flush()
}

func sayUpstreamTools(r *wire.UpstreamToolList) {
	t := newTable("TOOL", "STATE", "DESCRIPTION")
	for _, tool := range r.Tools {
		t.row(tool.LentAs, tool.State, terminal.Shorten(tool.Description, 80))
	}
	t.flush()
	var held []string
	for _, tool := range r.Tools {
		if tool.State != wire.ToolHeld {
			continue
		}
		held = append(held, tool.LentAs+"@"+tool.Digest)
		say("")
		if len(tool.Pinned) == 0 {
			say("%s is new, and is hidden until you approve it", tool.LentAs)
		} else {
			say("%s has changed, and is hidden until you approve it", tool.LentAs)
			sayDefinition("- ", tool.Pinned)
		}
		sayDefinition("+ ", tool.New)
	}
	if len(held) > 0 {
		say("")
		say("to lend what is shown here, run: iris upstream approve %s %s", r.Upstream, strings.Join(held, " "))
	}
}

func sayDefinition(mark string, definition json.RawMessage) {
	var pretty bytes.Buffer
	_ = json.Indent(&pretty, definition, "", "  ")
	fmt.Println(terminal.Indent(plain.Exact(pretty.String()), mark))
}
