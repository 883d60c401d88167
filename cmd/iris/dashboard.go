package main

import (
	"errors"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/browser"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) dashboardCommand() *cobra.Command {
	var printURL bool
	cmd := command("dashboard", "Open the dashboard in a browser, signed in", func([]string) error {
		if err := notUnderTeam("sign in to the dashboard"); err != nil {
			return err
		}
		return show(a, wire.DashboardLink, wire.None{}, func(link *wire.Link) {
			if !printURL && openBrowser(link.URL) { // the daemon deletes the page that this leaves
				terminal.Note("opening the dashboard; if no page appears, paste this link into a browser; it works once:")
			}
			say("%s", link.URL)
		})
	})
	cmd.Flags().BoolVar(&printURL, "print-url", false, "only print the single-use link")
	return cmd
}

// openBrowser reports whether it has started a browser on a link, and says why if not.
func openBrowser(link string) bool {
	err := browser.Open(link)
	if err != nil && !errors.Is(err, exec.ErrNotFound) { // a machine with no desktop has no opener
		terminal.Note("warning: cannot open a browser: %s", err)
	}
	return err == nil
}
