package main

import (
	"net/http"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/bridge"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) mcpCommand() *cobra.Command {
	var team string
	var cmd *cobra.Command
	cmd = command("mcp", "Serve MCP on stdio, as this folder's team or else as the operator", func([]string) error {
		if team == "" && cmd.Flags().Changed("team") { // such as an unset variable, which must not mean the operator
			return usagef("--team needs a name")
		}
		return a.serveMCP(team)
	})
	teamFlag(cmd, &team, "team", "act as this `team`, whatever the folder")
	return cmd
}

func (a *app) serveMCP(team string) error {
	if err := notUnderTeam("use iris except through its own door"); err != nil {
		return err
	}
	name, value := wire.TeamHeader, team
	if team == "" {
		folder, err := os.Getwd()
		if err != nil {
			return err
		}
		name, value = wire.FolderHeader, folder
	}
	if terminal.IsTerminal(os.Stdin) {
		terminal.Note("waiting for an MCP client on stdin; \"iris install\" has Claude Code run this for you")
	}
	a.warnOfOtherConfig()
	identity := http.Header{name: {url.QueryEscape(value)}}
	return bridge.Serve(a.ctx, os.Stdin, os.Stdout, bridge.Options{HTTP: a.client.HTTP, Header: identity, Start: a.ensureDaemon})
}

// startCommand provides "iris start", which is what the TypeScript Iris called "mcp"
// and "daemon run".
func (a *app) startCommand() *cobra.Command {
	var (
		transport string
		port      int
		cmd       *cobra.Command
	)
	cmd = command("start", "Run \"mcp\", or with -t http \"daemon run\"", func([]string) error {
		if cmd.Flags().Changed("port") {
			a.daemon.OperatorPort = &port
		}
		switch {
		case port < 0 || port > 65535:
			return usagef("--port must be between 0 and 65535")
		case transport == "http":
			terminal.Note("the port serves HTTPS, and needs a key from \"iris key generate\"; \"iris status\" shows its address")
			return a.runDaemon(false)
		case transport != "stdio":
			return usagef("--transport must be stdio or http")
		case a.daemon.OperatorPort != nil:
			terminal.Note("--port has no effect without -t http")
		}
		return a.serveMCP("")
	})
	cmd.Flags().StringVarP(&transport, "transport", "t", "stdio", "stdio or http")
	cmd.Flags().IntVarP(&port, "port", "p", 0, "with -t http, the operator `port`, in place of settings.httpsPort")
	_ = cmd.RegisterFlagCompletionFunc("transport", cobra.FixedCompletions([]string{"stdio", "http"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}
