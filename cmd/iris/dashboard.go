package main

import (
	"os/exec"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/ops"
)

func (a *app) dashboardCommand() *cobra.Command {
	var printURL bool
	cmd := command("dashboard", "Open the dashboard in a browser, signed in", func([]string) error {
		if err := notUnderTeam("sign in to the dashboard"); err != nil {
			return err
		}
		return show(a, ops.DashboardLink, ops.None{}, func(link *ops.Link) {
			if !printURL && openBrowser(link.URL) == nil {
				note("opening the dashboard; if no page appears, open this link, which works once:")
			}
			say("%s", link.URL)
		})
	})
	cmd.Flags().BoolVar(&printURL, "print-url", false, "only print the single-use link")
	return cmd
}

func openBrowser(url string) error {
	switch runtime.GOOS {
	case "darwin":
		return exec.Command("open", url).Start()
	case "windows":
		return exec.Command("rundll32", "url.dll,FileProtocolHandler", url).Start()
	}
	return exec.Command("xdg-open", url).Start()
}
