package main

import (
	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/browser"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) upstreamLoginCommand() *cobra.Command {
	var printURL bool
	cmd := command("login NAME", "Sign in to a hosted server, in a browser", func(args []string) error {
		if err := notUnderTeam("sign in to an upstream"); err != nil {
			return err
		}
		named := wire.UpstreamArgs{Name: args[0]}
		link, err := call(a, wire.BeginUpstreamLogin, named)
		if err != nil {
			return err
		}
		if !printURL && openBrowser(link.URL) {
			defer browser.Forget(link.URL)
			terminal.Note("waiting for you to sign in; if no page appears, paste this link into a browser:")
		} else {
			terminal.Note("waiting for you to sign in; paste this link into a browser on this machine:")
		}
		if a.json { // keep stdout for the JSON
			terminal.Note("%s", link.URL)
		} else {
			say("%s", link.URL)
		}
		return show(a, wire.FinishUpstreamLogin, named, sayOutcome)
	})
	cmd.Flags().BoolVar(&printURL, "print-url", false, "print the link, and open no browser")
	return cmd
}
