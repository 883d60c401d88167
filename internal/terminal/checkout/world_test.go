package checkout

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/commits"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// Neither side has a user.name, or any other setting of whoever runs the tests.
func TestMain(m *testing.M) {
	home, err := os.MkdirTemp("", "home")
	if err != nil {
		panic(err)
	}
	for name, value := range map[string]string{"HOME": home, "XDG_CONFIG_HOME": home, "GIT_CONFIG_NOSYSTEM": "1", "GIT_CONFIG_GLOBAL": os.DevNull} {
		_ = os.Setenv(name, value)
	}
	code := m.Run()
	_ = os.RemoveAll(home)
	os.Exit(code)
}

// world has a host's repository in main/, a job's worktree of it in job/, and a clone in desk/.
// The host's scripts run in a shell of this machine.
type world struct {
	t      *testing.T
	root   string
	shell  []string
	team   string
	job    string
	source string
	where  string // the folder in which the scripts run
	folder commits.Folder
	told   string // every script so far
	prefix string // put before each script, to make its git misbehave
	// plainPath has a pull run as it does before the account's PATH is known.
	plainPath bool
}

const jobBranch = "iris/build/fix"

func newWorld(t *testing.T, initFlags ...string) *world {
	t.Helper()
	testbed.Need(t, "git")
	w := &world{t: t, root: t.TempDir(), shell: []string{"/bin/sh"}, team: "build", job: "fix", source: "first", where: "job"}
	w.sh(".", "git init -q -b main "+strings.Join(initFlags, " ")+` main; cd main; mkdir sub tmp
		seq 50 >a; echo b >b; echo s >sub/s; printf '*.log\n.env\n' >.gitignore; save first
		git worktree add -q -b iris/fix ../job; git clone -q . ../desk; mv tmp ..`)
	w.folder = commits.Folder{Worktree: true, Branch: "iris/fix", Checkout: filepath.Join(w.root, "main"), Base: w.sh("job", "git rev-parse HEAD")}
	return w
}

// sh runs a script in a folder of the world. "save MESSAGE" commits everything.
func (w *world) sh(dir, text string) string {
	w.t.Helper()
	cmd := exec.CommandContext(w.t.Context(), "sh", "-ec", `save() { git add -A; git commit -qm "$1"; }; `+text)
	cmd.Dir = filepath.Join(w.root, dir)
	cmd.Env = append(environment(), "GIT_AUTHOR_NAME=n", "GIT_AUTHOR_EMAIL=n@example.com", "GIT_COMMITTER_NAME=n", "GIT_COMMITTER_EMAIL=n@example.com",
		"GIT_ALLOW_PROTOCOL=file", "GIT_EDITOR=true")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		w.t.Fatalf("%s: %v: %s%s", text, err, out, &stderr)
	}
	return strings.TrimSuffix(string(out), "\n")
}

func (w *world) want(dir, text, want string) {
	w.t.Helper()
	if got := w.sh(dir, text); got != want {
		w.t.Fatalf("%s in %s gave:\n%s\nwant:\n%s", text, dir, got, want)
	}
}

// checkoutOf describes a checkout's HEAD, index and files.
func (w *world) checkoutOf(dir string) string {
	return w.sh(dir, `git rev-parse HEAD; cksum <"$(git rev-parse --git-path index)"; find . -name .git -prune -o -type f -exec cksum {} + | sort`)
}

// gitFolderOf describes every file of a repository's git folder.
func (w *world) gitFolderOf(dir string) string {
	return w.sh(dir, `find .git | sort; find .git -type f -exec cksum {} + | sort`)
}

// addSubmodule gives all three checkouts the submodule at that path, of the repository in lib/.
func (w *world) addSubmodule(path string) {
	w.t.Helper()
	w.sh(".", `git init -q -b main lib; cd lib; echo 1 >l; echo '*.log' >.gitignore; save one; cd ../main; git submodule -q add --name lib "$PWD/../lib" `+script.Quote(path)+`; save lib
		cd ../desk; git pull -q; git submodule -q update --init; cd ../job; git merge -q main; git clone -q ../lib `+script.Quote(path))
	w.folder.Base = w.sh("job", "git rev-parse HEAD")
}

func (w *world) open(dir string) *Repo {
	w.t.Helper()
	r, err := Open(w.t.Context(), filepath.Join(w.root, dir))
	testbed.Must(w.t, err)
	return r
}

func (w *world) pull() *Pulled {
	w.t.Helper()
	p, err := w.open("desk").Pull(w.dial)
	testbed.Must(w.t, err)
	return p
}

// pullFails also checks that the pull leaves nothing behind.
func (w *world) pullFails(parts ...string) {
	w.t.Helper()
	before := w.gitFolderOf("desk")
	_, err := w.open("desk").Pull(w.dial)
	wantError(w.t, err, parts...)
	if after := w.gitFolderOf("desk"); after != before {
		w.t.Fatalf("the git folder was:\n%s\nand is:\n%s", before, after)
	}
}

func (w *world) push() *Pushed {
	w.t.Helper()
	p, err := w.open("desk").Push(w.dial, "")
	testbed.Must(w.t, err)
	w.want(w.where, "git rev-parse HEAD", w.sh("desk", "git rev-parse HEAD"))
	return p
}

// pushFails also checks that the host's checkout is as it was.
func (w *world) pushFails(parts ...string) {
	w.t.Helper()
	before := w.checkoutOf(w.where)
	_, err := w.open("desk").Push(w.dial, "")
	wantError(w.t, err, parts...)
	if after := w.checkoutOf(w.where); after != before {
		w.t.Fatalf("the checkout was:\n%s\nand is:\n%s", before, after)
	}
}

// ownFolder makes the scripts run in a folder of the team's own.
func (w *world) ownFolder(where string) {
	w.job = ""
	w.where = where
	w.folder = commits.Folder{}
}

// wantError checks an error's words, with its hint.
func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("it succeeded, but should have failed with %q", parts)
	}
	wantParts(t, err.Error()+"\n"+problem.Hint(err), parts...)
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

func wantList(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

// dial does the daemon's part.
func (w *world) dial(args wire.StreamArgs) (Stream, error) {
	pull, err := w.folder.Pull(args.Receiver, !w.plainPath)
	testbed.Must(w.t, err)
	text := map[wire.Service]string{wire.GitPull: pull, wire.GitPush: w.folder.Push(args.Commit), wire.GitFrom: commits.From(args.Commit)}[args.Service]
	w.told += text
	cmd := exec.Command(w.shell[0], append(w.shell[1:], "-c", script.Plainly(w.prefix+"\n"+text))...)
	cmd.Dir = filepath.Join(w.root, w.where)
	cmd.Env = append(os.Environ(), "TMPDIR="+filepath.Join(w.root, "tmp"), "GIT_DIR=/nowhere")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	testbed.Must(w.t, err)
	stdout, childOut, err := os.Pipe()
	testbed.Must(w.t, err)
	cmd.Stdout = childOut
	testbed.Must(w.t, errors.Join(cmd.Start(), childOut.Close()))
	s := &scriptStream{stdin: stdin, stdout: stdout, wait: sync.OnceValue(func() error {
		if err := cmd.Wait(); err != nil {
			return errors.New("the script failed: " + stderr.String())
		}
		return nil
	})}
	state, err := commits.ReadState(stdout, access.FullName(w.team, w.job))
	if err != nil {
		s.Close()
		return nil, errors.Join(err, s.wait())
	}
	first, err := json.Marshal(wire.Repository{Team: w.team, Job: w.job, Source: w.source, FromChanges: w.folder.FromChanges, State: state})
	s.in = io.MultiReader(bytes.NewReader(append(first, '\n')), stdout)
	return s, err
}

type scriptStream struct {
	stdin  io.WriteCloser
	stdout io.Closer
	in     io.Reader
	wait   func() error
}

func (s *scriptStream) Read(p []byte) (int, error) {
	n, err := s.in.Read(p)
	if err != nil && s.wait() != nil {
		err = s.wait()
	}
	return n, err
}

func (s *scriptStream) Write(p []byte) (int, error) { return s.stdin.Write(p) }
func (s *scriptStream) Wait() error                 { return s.wait() }

func (s *scriptStream) CloseWrite() error {
	_ = s.stdin.Close() // the script's end closes it too
	return nil
}

func (s *scriptStream) Close() {
	_ = s.stdin.Close()
	_ = s.stdout.Close()
	_ = s.wait()
}
