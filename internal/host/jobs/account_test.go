package jobs

import (
	"context"
	"crypto/rand"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

// account is a scratch home with a repository at ~/app, and a Site for a team there.
type account struct {
	*testing.T
	site  Site
	home  string
	shell []string
}

const gitConfig = `[user]
name = n
email = n@example.com
[init]
defaultBranch = main
[protocol "file"]
allow = always
`

// newAccount commits the files a and web/b, and then runs setUp in ~/app.
func newAccount(t *testing.T, setUp string) *account {
	testbed.Need(t, "git")
	home, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	a := &account{T: t, home: home, shell: []string{"/bin/sh"}}
	a.site = Site{Name: "web", Team: config.Team{Path: home + "/app"}, Converse: a.converse}
	testbed.Must(t, os.WriteFile(home+"/.gitconfig", []byte(gitConfig), 0o600))
	a.sh("~", "mkdir -p tmp app/web; cd app; git init -q; seq 30 >a; echo b >web/b; git add .; git commit -qm one\n"+setUp)
	return a
}

func (a *account) command(shell []string, text string) *exec.Cmd {
	cmd := exec.Command(shell[0], append(shell[1:len(shell):len(shell)], "-c", text)...)
	cmd.Dir = a.home
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + a.home, "TMPDIR=" + a.home + "/tmp", "GIT_CONFIG_NOSYSTEM=1", "GIT_CEILING_DIRECTORIES=" + a.home}
	return cmd
}

func (a *account) sh(folder, text string) string {
	a.Helper()
	out, err := a.command([]string{"/bin/sh", "-e"}, "cd "+script.QuotePath(folder)+"\n"+text).CombinedOutput()
	if err != nil {
		a.Fatalf("%s: %v\n%s", text, err, out)
	}
	return strings.TrimSuffix(string(out), "\n")
}

// converse returns once the script has ended, and so has undone whatever it gave up.
func (a *account) converse(ctx context.Context, _ string, write func(script.Account) string, use func(io.Writer, io.Reader) error) error {
	cmd := a.command(a.shell, script.Functions("prelude")+write(script.Account{}))
	child.Detach(cmd)
	stdin, _ := cmd.StdinPipe()
	stdout, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = stdin.Close() })()
	err := use(stdin, stdout)
	_ = stdin.Close()
	_ = cmd.Wait()
	return err
}

func order(name string) Order {
	return Order{Job: Job{Team: "web", Name: name, Token: strings.ToLower(rand.Text())}, Planned: func(Job) error { return nil }}
}

// make returns the job, and its notes.
func (a *account) make(o Order) (Job, string) {
	a.Helper()
	j, notes, err := a.site.Make(a.Context(), o)
	testbed.Must(a, err)
	return j, strings.Join(notes, "\n")
}

// remove returns the work that stood in its way, or else what it has kept.
func (a *account) remove(j Job, force bool) string {
	a.Helper()
	found, err := a.site.Remove(a.Context(), j, force)
	testbed.Must(a, err)
	return strings.Join(append(found.Work, found.Kept...), "\n")
}

// state is all that a job which has gone must leave as it was.
func (a *account) state() string {
	return a.sh("~", `find . -name objects -prune -o -name .local -prune -o ! -path '*/heads/iris' ! -name packed-refs -print | sort
		find . -path '*/.git/*' -name config -exec cat {} +`)
}

func (a *account) equal(what, got, want string) {
	a.Helper()
	if got != want {
		a.Errorf("%s differs; it has %q, and lacks %q", what, linesOnlyIn(got, want), linesOnlyIn(want, got))
	}
}

func linesOnlyIn(text, other string) []string {
	others := strings.Split(other, "\n")
	return slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return slices.Contains(others, line) })
}

func (a *account) contains(what, got, want string) {
	a.Helper()
	if !strings.Contains(got, want) || (want == "" && got != "") {
		a.Errorf("%s: %q, want %q", what, got, want)
	}
}
