package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/plain"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/internal/upstream"
)

func (a *app) upstreamCommand() *cobra.Command {
	named := func(args []string) ops.UpstreamArgs { return ops.UpstreamArgs{Name: args[0]} }
	return group("upstream", "Lend this machine's MCP servers to teams", a.upstreamAddCommand(), a.upstreamImportCommand(),
		command("list", "List the lent servers", func([]string) error { return show(a, ops.ListUpstreams, ops.None{}, sayUpstreams) }),
		command("tools NAME", "Connect to a server and list its tools, with any change to them", func(args []string) error {
			return show(a, ops.UpstreamTools, named(args), sayUpstreamTools)
		}),
		command("approve NAME [TOOL...]", "Accept a server's changed tools, and lend them again", func(args []string) error {
			return show(a, ops.ApproveUpstream, ops.ApproveToolsArgs{UpstreamArgs: named(args), Tools: args[1:]}, sayOutcome)
		}),
		command("remove NAME", "Stop lending a server", func(args []string) error { return show(a, ops.RemoveUpstream, named(args), sayOutcome) }),
	)
}

func (a *app) upstreamAddCommand() *cobra.Command {
	var (
		u            ops.AddUpstreamArgs
		env, headers []string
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
		return show(a, ops.AddUpstream, u, sayOutcome)
	})
	cmd.Example = "  iris upstream add notes -- npx -y @modelcontextprotocol/server-filesystem ~/notes\n" +
		"  iris upstream add tracker --url https://tracker.example.com/mcp --header 'Authorization=Bearer ${TRACKER_TOKEN}'"
	f := cmd.Flags()
	f.StringVar(&u.URL, "url", "", "the address of an HTTP or SSE server")
	f.StringVar(&u.Transport, "transport", "", "http (the default with --url) or sse")
	f.StringArrayVar(&headers, "header", nil, "send this `NAME=VALUE` to the server; a '${VAR}' in it is stored as a reference")
	f.StringArrayVar(&env, "env", nil, "give the command this `NAME=VALUE`; a '${VAR}' in it is stored as a reference")
	f.BoolVar(&u.Shared, "shared", false, "let all teams use one session")
	return cmd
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

func (a *app) upstreamImportCommand() *cobra.Command {
	var dryRun bool
	cmd := command("import [NAME...]", "Lend the servers in Claude Code's own MCP config", func(names []string) error {
		return a.importUpstreams(names, dryRun)
	})
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only say what would be imported")
	return cmd
}

// importReport is what "upstream import" prints.
type importReport struct {
	Imported []string `json:"imported"`
	Skipped  []string `json:"skipped"` // each is "NAME: reason"
}

func (a *app) importUpstreams(names []string, dryRun bool) error {
	home, _ := os.UserHomeDir()
	here, _ := os.Getwd()
	found, skipped, err := upstream.FromClaudeConfig(home, here)
	if err != nil {
		return err
	}
	for _, name := range names {
		if _, ok := found[name]; !ok {
			return problem.New(problem.NotFound, "Claude Code's config has no server named %s that iris can lend", name).
				WithHint("\"iris upstream import --dry-run\" lists them, and says why it skips any")
		}
	}
	report, chosen := importReport{[]string{}, []string{}}, len(names) > 0
	if !chosen {
		names, report.Skipped = slices.Sorted(maps.Keys(found)), append(report.Skipped, skipped...)
	}
	have, err := call(a, ops.ListUpstreams, ops.None{})
	if err != nil {
		return err
	}
	for _, name := range names {
		if slices.ContainsFunc(have.Upstreams, func(u upstream.Status) bool { return u.Name == name }) {
			report.Skipped = append(report.Skipped, name+": it is already an upstream")
			continue
		}
		if !dryRun {
			err = a.importUpstream(name, found[name])
		}
		// The daemon may lack a variable that this shell has, or disallow the command.
		switch refusal, ok := errors.AsType[*api.Error](err); {
		case ok && refusal.Status == http.StatusBadRequest && !chosen:
			report.Skipped = append(report.Skipped, name+": "+refusal.Error()+"; "+refusal.Hint())
		case err != nil:
			return fmt.Errorf("importing %s: %w", name, err)
		default:
			report.Imported = append(report.Imported, name)
		}
	}
	return a.print(report, func() { sayImport(report, found, dryRun) })
}

func (a *app) importUpstream(name string, u config.Upstream) error {
	_, err := call(a, ops.AddUpstream, ops.AddUpstreamArgs{
		UpstreamArgs: ops.UpstreamArgs{Name: name},
		Command:      u.Command, Args: u.Args, Env: u.Env, Cwd: u.Cwd, URL: u.URL, Headers: u.Headers, Transport: u.Transport,
	})
	return err
}

func sayImport(r importReport, found map[string]config.Upstream, dryRun bool) {
	for _, why := range r.Skipped {
		note("skipped %s", why)
	}
	switch list := strings.Join(r.Imported, ", "); {
	case list == "":
		say("there is nothing to import")
	case dryRun:
		say("would import %s", list)
	default:
		say("imported %s", list)
	}
	// A repository's .mcp.json can name any program or address, so show which.
	for _, name := range r.Imported {
		if u := found[name]; u.Command != "" {
			note("%s runs %s", name, plain.Exact(strings.Join(append([]string{u.Command}, u.Args...), " ")))
		} else if address, err := url.Parse(u.URL); err == nil {
			note("%s connects to %s", name, address.Host)
		}
	}
}

func sayUpstreams(r *ops.UpstreamList) {
	if len(r.Upstreams) == 0 {
		say(`no upstreams; lend one with "iris upstream add" or "iris upstream import"`)
		return
	}
	t := newTable("UPSTREAM", "TRANSPORT", "SHARED", "SESSIONS", "TOOLS", "HELD", "LAST ERROR")
	for _, u := range r.Upstreams {
		tools := "not listed yet"
		if u.Listed {
			tools = fmt.Sprint(u.Tools)
		}
		t.row(u.Name, u.Transport, u.Shared, u.Sessions, tools, strings.Join(u.Held, ","), u.LastError)
	}
	t.flush()
}

func sayUpstreamTools(r *ops.UpstreamToolList) {
	t := newTable("TOOL", "STATE", "DESCRIPTION")
	for _, tool := range r.Tools {
		t.row(tool.LentAs, tool.State, shorten(tool.Description, 80))
	}
	t.flush()
	for _, tool := range r.Tools {
		if tool.State != upstream.Held {
			continue
		}
		say("")
		say("%s has changed, and is hidden until \"iris upstream approve %s\"", tool.LentAs, r.Upstream)
		for _, side := range []struct {
			mark       string
			definition json.RawMessage
		}{{"- ", tool.Pinned}, {"+ ", tool.New}} {
			var pretty bytes.Buffer
			_ = json.Indent(&pretty, side.definition, "", "  ")
			fmt.Println(indent(plain.Exact(pretty.String()), side.mark))
		}
	}
}
