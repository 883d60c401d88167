package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestTeamDiff(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	testbed.Need(t, "git")
	sh := func(dir, script string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
		cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + r.Home}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	host := r.SSH(sshhost.Options{})
	dir := r.Remote("team-inanna", host)
	rig.Contains(t, r.Fail("team", "diff", "inanna"), "not in a git repository")

	// The host's account may not be the one that runs the test.
	r.WriteFile(".gitconfig", "[user]\nname=n\nemail=n@example.com\n[safe]\ndirectory=*\n")
	own := `; chown -R "$(ls -nd . | awk '{print $3}')" .`
	sh(dir, `git init -q; seq 30 >numbers.txt; git add .; git commit -qm one; git clone -q . ~/copy`+own)
	rig.Contains(t, r.Try("team", "diff", "inanna").String(), "exit 0\nstdout: \n", "no changes")
	sh(dir, `seq 30 | sed s/^12$/twelve/ >numbers.txt; printf 'caf\351\r\n\033[2J<b>\n' >'new file'; printf '\0\1' >logo.png`+own)

	r.WriteFile("patch", r.Try("team", "diff", "inanna").Stdout)
	sh(r.Home+"/copy", "git apply ../patch; diff -r -x .git . '"+dir+"'")
	rig.Contains(t, r.Run("team", "diff", "inanna", "--stat"), "binary  logo.png", "+1 -1   numbers.txt", "files: 3")
	screen, _ := r.Terminal("team", "diff", "inanna").Wait()
	rig.Contains(t, screen, "\x1b[32m+twelve", `\x1b[2J`)
	rig.Contains(t, r.Fail("team", "diff", "inanna", "--since", "mian"), `no commit "mian"`)
	rig.Equal(r, "the team's status", r.Team("inanna").Status, "asleep")

	tab := openDashboard(t, r.Run("dashboard", "--print-url"))
	tab.visit("teams/team-inanna")
	tab.click(".tabs a:last-child")
	tab.see(`[data-path="numbers.txt"] .plus`, "12", "+twelve")
	tab.see(`[data-path="new file"]`, "New", "U+001B[2J<b>")
	tab.do(chromedp.EmulateViewport(360, 640))
	tab.until("document.querySelector('.changes').scrollWidth <= 360")

	// A patch that is too large is refused, but its files can still be listed.
	rig.Must(t, os.WriteFile(filepath.Join(dir, "big"), []byte(strings.Repeat(strings.Repeat("x", 1<<20)+"\n", changes.MaxBytes>>20)), 0o644))
	tab.tolerate("413")
	tab.click("#refresh")
	tab.see(".changes", "too large", "big")

	r.Run("lockdown", "inanna")
	rig.Contains(t, r.Fail("team", "diff", "inanna"), "revoked")
}
