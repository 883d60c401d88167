package e2e

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/mcpservers"
)

// recordOpener puts an opener on the PATH that only writes its arguments to ~/opened.
func recordOpener(r *rig.Rig) {
	opener := r.WriteFile("browser/xdg-open", "#!/bin/sh\necho \"$@\" >\"$HOME/opened\"\n")
	rig.Must(r.T, os.Symlink(opener, filepath.Join(filepath.Dir(opener), "open")))
	r.Env = append(r.Env, "PATH="+filepath.Dir(opener)+":"+os.Getenv("PATH"))
}

// openedPage waits for the opener, and returns its one argument: a page in the home.
func openedPage(r *rig.Rig) string {
	r.T.Helper()
	testbed.Eventually(r.T, "a browser to be opened", func() bool { return strings.HasSuffix(r.ReadFile("opened"), "\n") })
	page := strings.TrimSpace(r.ReadFile("opened"))
	rig.Equal(r, "the folder of what was opened", filepath.Dir(page), r.Home)
	rig.Must(r.T, os.Remove(filepath.Join(r.Home, "opened")))
	return page
}

func awaitRemoval(t *testing.T, page string) {
	t.Helper()
	testbed.Eventually(t, "the page to be deleted", func() bool {
		_, err := os.Stat(page)
		return os.IsNotExist(err)
	})
}

func TestSecurityNoSignInLinkIsInACommandLine(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	recordOpener(r)
	_, secret, _ := strings.Cut(strings.TrimSpace(r.Try("dashboard").Stdout), "#link=")
	page := openedPage(r)
	rig.Lacks(t, page, secret)
	tab := openDashboard(t, "file://"+page)
	tab.see(".empty", "No teams yet")
	tab.do(chromedp.Navigate("about:blank")) // or it would log errors when the daemon stops
	awaitRemoval(t, page)

	r.Run("upstream", "add", "tracker", "--url", mcpservers.StartHosted(t).URL)
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	login := r.Command(ctx, "upstream", "login", "tracker")
	rig.Must(t, login.Start())
	page = openedPage(r)
	rig.Contains(t, r.ReadFile(filepath.Base(page)), "state=")
	rig.Must(t, login.Process.Signal(os.Interrupt))
	_ = login.Wait()
	awaitRemoval(t, page)

	r.Try("dashboard")
	page = openedPage(r)
	r.Run("daemon", "stop")
	awaitRemoval(t, page)
}
