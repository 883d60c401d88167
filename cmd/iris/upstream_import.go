package main

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) upstreamImportCommand() *cobra.Command {
	var (
		dryRun bool
		from   string
	)
	cmd := command("import [NAME...]", "Lend the servers that Claude Code and Claude Desktop are set up with", func(names []string) error {
		found, err := findServers(from)
		if err != nil {
			return err
		}
		return a.importUpstreams(found, names, dryRun)
	})
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only say what would be imported")
	cmd.Flags().StringVar(&from, "from", "", "read only this JSON `file`, which lists servers under mcpServers")
	return cmd
}

func findServers(from string) (*upstream.Found, error) {
	if from != "" {
		return upstream.FindServersIn(from)
	}
	home, _ := os.UserHomeDir()
	here, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	return upstream.FindServers(home, here)
}

// importReport is what "upstream import" prints.
type importReport struct {
	Imported []string `json:"imported"`
	Skipped  []string `json:"skipped"`            // each is "NAME: reason"
	Notes    []string `json:"notes,omitempty"`    // what each server runs and is given
	Warnings []string `json:"warnings,omitempty"` // what will not work as it is
}

func (a *app) importUpstreams(found *upstream.Found, names []string, dryRun bool) error {
	for _, name := range names {
		if _, ok := found.Named(name); !ok {
			return problem.New(problem.NotFound, "there is no server named %s that iris can import", name).
				WithHint("\"iris upstream import --dry-run\" lists them, and says why it skips any")
		}
	}
	report, chosen := importReport{Imported: []string{}, Skipped: []string{}}, len(names) > 0
	if !chosen {
		names, report.Skipped = slices.Sorted(maps.Keys(found.Upstreams)), append(report.Skipped, found.Skipped...)
	}
	have, err := call(a, wire.ListUpstreams, wire.None{})
	if err != nil {
		return err
	}
	for _, name := range names {
		if slices.ContainsFunc(have.Upstreams, func(u wire.Upstream) bool { return u.Name == name }) {
			report.Skipped = append(report.Skipped, name+": it is already an upstream")
			continue
		}
		u, _ := found.Named(name)
		added := &wire.AddedUpstream{}
		if !dryRun {
			added, err = a.addUpstream(wire.AddUpstreamArgs{
				UpstreamArgs: wire.UpstreamArgs{Name: name}, Command: u.Command, Args: u.Args, Env: u.Env, PassEnv: u.PassEnv, Roots: u.Roots, Cwd: u.Cwd,
				URL: u.URL, Headers: u.Headers, OAuth: (*wire.UpstreamOAuth)(u.OAuth), Transport: u.Transport,
			})
		}
		// The daemon may lack a variable that this shell has, or disallow the command.
		switch refusal, ok := errors.AsType[*apiclient.Error](err); {
		case ok && refusal.Status == http.StatusBadRequest && !chosen:
			report.Skipped = append(report.Skipped, name+": "+refusal.Error()+"; "+refusal.Hint())
		case err != nil:
			return fmt.Errorf("importing %s: %w", name, err)
		default:
			report.add(name, u, added.Warnings)
		}
	}
	return a.print(report, func() { sayImport(report, dryRun) })
}

func (r *importReport) add(name string, u config.Upstream, warnings []string) {
	r.Imported, r.Warnings = append(r.Imported, name), append(r.Warnings, warnings...)
	tell := func(format string, args ...any) { r.Notes = append(r.Notes, name+" "+fmt.Sprintf(format, args...)) }
	// A repository's .mcp.json can name any program or address, so show which.
	if u.Command != "" {
		tell("runs %s", plain.Exact(strings.Join(append([]string{u.Command}, u.Args...), " ")))
	} else if address, err := url.Parse(u.URL); err == nil {
		tell("connects to %s", address.Host)
	}
	switch {
	case u.OAuth != nil && u.OAuth.ClientID != "":
		tell("needs a login of its own: run \"iris upstream login %s\"; if its client has a secret, first put that in its oauth.clientSecret, and its provider in oauth.metadataUrl", name)
	case u.OAuth != nil:
		tell("needs a login of its own: run \"iris upstream login %s\"", name)
	case u.MaySignIn():
		tell("may need a login of its own: if you signed in to it in Claude, run \"iris upstream login %s\"", name)
	}
	for _, root := range u.Roots {
		tell("is offered %s in its roots, as Claude Code would offer the folder that it runs in", root)
	}
	home, _ := os.UserHomeDir()
	if setting := upstream.GivenHome(u, home); setting != "" {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s is given your whole home folder, with your keys; if it serves files, narrow upstreams.%[1]s.%[2]s before you lend it", name, setting))
	}
}

func sayImport(r importReport, dryRun bool) {
	for _, why := range r.Skipped {
		terminal.Note("skipped %s", why)
	}
	switch list := strings.Join(r.Imported, ", "); {
	case list == "":
		say("there is nothing to import")
	case dryRun:
		say("would import %s", list)
	default:
		say("imported %s", list)
	}
	for _, text := range r.Notes {
		terminal.Note("%s", text)
	}
	noteWarnings(&wire.Outcome{Warnings: r.Warnings})
}
