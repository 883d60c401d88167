package checkout

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/gitfacts"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

// maxOutput bounds what is kept of a git command's output.
const maxOutput = 256 << 20

// Repo is a git checkout on this machine.
type Repo struct {
	ctx     context.Context
	dir     string // its top
	common  string // the git folder that its worktrees share
	objects string
	format  string
	shallow bool
	partial bool
	env     []string
	// settings are given to each command, as KEY=VALUE.
	settings []string
	// memory is nil unless the commands read what a host has sent.
	memory *memoryBound
}

// Open finds the checkout that holds dir. Every git command ends with ctx.
func Open(ctx context.Context, dir string) (*Repo, error) {
	if _, err := exec.LookPath("git"); err != nil {
		return nil, problem.New(problem.Invalid, "there is no git on this machine").WithHint("install it")
	}
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	r := &Repo{ctx: ctx, dir: dir, env: environment()}
	var facts string
	var err error
	together(
		func() {
			facts, err = r.git("rev-parse", "--show-object-format", "--is-shallow-repository", "--show-toplevel")
		},
		func() {
			r.partial = r.succeeds("config", "--get-regexp", `^(remote\..*\.promisor|extensions\.partialclone)$`)
		},
	)
	if err != nil && !strings.Contains(err.Error(), "not a git repository") && !strings.Contains(err.Error(), "work tree") {
		return nil, err
	}
	fields := strings.SplitN(facts, "\n", 3)
	if err != nil || len(fields) < 3 {
		whole, _ := filepath.Abs(dir)
		return nil, problem.Private(problem.Invalid, "%s is not in a git checkout", whole).WithHint("use your own clone of the team's repository")
	}
	r.format = "sha1" // also for a git that is too old to know the flag
	if fields[0] == "sha256" {
		r.format = "sha256"
	}
	r.shallow = fields[1] == "true"
	r.dir = fields[2]
	r.common = filepath.Join(r.dir, ".git")
	if _, err := os.Stat(filepath.Join(r.common, "objects")); err != nil { // as in a linked worktree
		if r.common, err = r.path("--git-common-dir"); err != nil {
			return nil, err
		}
	}
	r.objects = filepath.Join(r.common, "objects")
	return r, nil
}

// together runs functions side by side. Most of a small pull's time here is in starting git.
func together(functions ...func()) {
	var all sync.WaitGroup
	for _, f := range functions {
		all.Go(f)
	}
	all.Wait()
}

// environment leaves out the variables that would lead git to another repository, index or
// setting, such as those that a hook is run with.
func environment() []string {
	kept := []string{"GIT_CONFIG_GLOBAL=", "GIT_CONFIG_SYSTEM=", "GIT_CONFIG_NOSYSTEM=", "GIT_CEILING_DIRECTORIES=", "GIT_EXEC_PATH=", "GIT_SSH", "GIT_SSL_", "GIT_ASKPASS="}
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "GIT_") && !slices.ContainsFunc(kept, func(prefix string) bool { return strings.HasPrefix(v, prefix) })
	})
	return append(env, "LC_ALL=C", "GIT_OPTIONAL_LOCKS=0", "GIT_NO_REPLACE_OBJECTS=1", "GIT_TERMINAL_PROMPT=0")
}

// with returns the same repository, with more variables for its commands.
func (r *Repo) with(env ...string) *Repo {
	other := *r
	other.env = slices.Concat(r.env, env)
	return &other
}

// setting returns the same repository, with more of git's settings for its commands.
func (r *Repo) setting(settings ...string) *Repo {
	other := *r
	other.settings = slices.Concat(r.settings, settings)
	return &other
}

// offline keeps a partial clone from fetching what it lacks.
func (r *Repo) offline() *Repo { return r.with("GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=none") }

// run runs git with no hook and no file monitor. Its error has git's words, safe for a terminal.
func (r *Repo) run(in io.Reader, out io.Writer, args ...string) error {
	settings := []string{"-c", "core.fsmonitor=", "-c", "core.hooksPath=" + os.DevNull, "-c", "core.splitIndex=false", "-c", "core.safecrlf=false"}
	for _, s := range r.settings {
		settings = append(settings, "-c", s)
	}
	cmd := exec.CommandContext(r.ctx, "git", append(settings, args...)...)
	var words plain.Tail
	cmd.Dir = r.dir
	cmd.Env = r.env
	cmd.Stdin = in
	cmd.Stdout = out
	cmd.Stderr = &words
	cmd.WaitDelay = 10 * time.Second
	err := r.memory.run(cmd)
	if errors.Is(err, errMemory) {
		return err
	}
	if err == nil || errors.Is(err, exec.ErrWaitDelay) || r.ctx.Err() != nil {
		return r.ctx.Err()
	}
	said := plain.Cut(plain.Line(strings.Join(strings.Fields(words.String()), " ")), 600, "…")
	return &gitError{"git " + args[0] + ": " + cmp.Or(said, err.Error()), err}
}

type gitError struct {
	words string
	cause error
}

func (e *gitError) Error() string { return e.words }
func (e *gitError) Unwrap() error { return e.cause }

// feed runs git with that input, and returns its output without the last newline. With an
// error it returns what came before.
func (r *Repo) feed(input string, args ...string) (string, error) {
	out := boundedBuffer{room: maxOutput}
	err := r.run(strings.NewReader(input), &out, args...)
	return strings.TrimSuffix(out.kept.String(), "\n"), err
}

func (r *Repo) git(args ...string) (string, error) { return r.feed("", args...) }

func (r *Repo) succeeds(args ...string) bool { return r.run(nil, nil, args...) == nil }

// path returns the absolute path that "git rev-parse" gives for those flags.
func (r *Repo) path(flags ...string) (string, error) {
	path, err := r.git(append([]string{"rev-parse"}, flags...)...)
	if !filepath.IsAbs(path) {
		path = filepath.Join(r.dir, path)
	}
	return path, err
}

// commitOf returns the id of the commit that a revision names, or "".
func (r *Repo) commitOf(revision string) string {
	if strings.HasPrefix(revision, "-") {
		return ""
	}
	if id, _ := r.git("rev-parse", "--quiet", "--verify", revision+"^{commit}"); gitfacts.IsID(id) {
		return id
	}
	return ""
}

// contains reports whether ancestor is the commit, or in its history.
func (r *Repo) contains(commit, ancestor string) bool {
	return r.succeeds("merge-base", "--is-ancestor", ancestor, commit)
}

var errFull = errors.New("git printed too much")

type boundedBuffer struct {
	kept bytes.Buffer
	room int
}

func (b *boundedBuffer) Write(p []byte) (int, error) {
	n := min(len(p), b.room)
	b.kept.Write(p[:n])
	if b.room -= n; n < len(p) {
		return n, errFull
	}
	return n, nil
}

// lines joins items into the input of a command that reads one a line. Each gets the prefix.
func lines(prefix string, items []string) string {
	var b strings.Builder
	for _, item := range items {
		b.WriteString(prefix + item + "\n")
	}
	return b.String()
}

// records splits output that was printed with -z.
func records(output string) []string {
	return strings.FieldsFunc(output, func(r rune) bool { return r == 0 })
}

// safe makes a name or a subject fit for one line of a terminal.
func safe(text string) string { return plain.Cut(plain.Line(text), 200, "…") }
