package e2e

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
)

func TestAJobsDiffAndItsPage(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	repo := newJobRepository(r, r.Local("team-build"))
	r.Run("job", "new", "build/fix", ":say hello")
	job := jobRepository{r, listedJobs(r)[0].Folder}
	rig.Contains(t, r.Try("team", "diff", "build/fix").Stderr, "team-build/fix has no changes")
	rig.Contains(t, r.Fail("team", "diff", "build/fxi"), "build/fix")

	job.sh(`git init -q "$(printf 'vendor\033[2J<b>')"`)
	out := r.Try("team", "diff", "build/fix")
	rig.Contains(t, out.Stderr, "left out: another repository", `vendor\x1b[2J<b>/`)
	rig.Lacks(t, out.Stderr, "no changes")

	repo.sh("echo other >other.js; git add .; git commit -qm other")
	job.sh("echo mine >mine.js; git add mine.js; git commit -qm mine; git rebase -q main")
	stat := r.Run("team", "diff", "build/fix", "--stat")
	rig.Contains(t, stat, "mine.js", "files: 1")

	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.visit("teams/team-build/operator%2Ffix")
	tab.see("h1", "team-build/fix")
	tab.say(":say from the page")
	tab.see(".transcript", "hello", "from the page")
	rig.Contains(t, r.Run("team", "report", "build/fix"), "from the page")
	tab.click(".tabs a:last-child")
	tab.see(`[data-path="mine.js"]`, "+mine")
	tab.see(`[data-reason="nested"][open]`, "Left out", "vendor", "U+001B[2J<b>/")
	tab.do(chromedp.EmulateViewport(360, 640))
	tab.until("document.querySelector('.changes').scrollWidth <= 360")
}
