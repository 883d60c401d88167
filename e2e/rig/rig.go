package rig

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/power"
	"github.com/iris-teams/iris/internal/testbed/secretservice"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// Rig is one user's desktop. Its daemon starts with the first command that
// needs one, and is stopped when the test ends.
type Rig struct {
	T        testing.TB
	Bin      string // iris
	Claude   string // what teams run unless told otherwise
	Home     string // the user's HOME
	IrisHome string
	Model    *model.Server
	// Env is the whole environment of commands, and so of the daemon.
	Env []string

	config configFile
}

// New returns a Rig whose teams run the stand-in agent.
func New(t testing.TB) *Rig { return newRig(t, testbed.Build(t, "./internal/testbed/standin")) }

// Real returns a Rig whose teams run the pinned Claude Code.
func Real(t testing.TB) *Rig { return newRig(t, testbed.Claude(t)) }

func newRig(t testing.TB, claude string) *Rig {
	t.Helper()
	home, err := os.MkdirTemp("", "rig") // short, since a socket lives in it
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	r := &Rig{T: t, Bin: testbed.Build(t, "./cmd/iris"), Claude: claude, Home: home, IrisHome: filepath.Join(home, ".iris"), Model: model.New(t)}
	r.Env = append(r.Model.Env(home), "TMPDIR="+r.Mkdir("tmp"), secretservice.NoBus, power.NoSystemBus, "GORACE=atexit_sleep_ms=0 log_path="+home+"/race")
	r.config.init(r)
	t.Cleanup(r.finish)
	return r
}

func (r *Rig) finish() {
	pid := r.PID()
	if out := r.Try("daemon", "stop"); out.Code != 0 {
		r.T.Errorf("daemon stop: %s", out)
		if p, err := os.FindProcess(pid); pid != 0 && err == nil {
			_ = p.Kill()
		}
	}
	if crash := r.ReadFile(".iris/logs/crash.log"); crash != "" {
		r.T.Errorf("the daemon crashed:\n%s", crash)
	}
	races, _ := filepath.Glob(filepath.Join(r.Home, "race.*"))
	for _, report := range races {
		r.T.Errorf("iris has a data race:\n%s", r.ReadFile(filepath.Base(report)))
	}
	if log := r.Log(); r.T.Failed() {
		r.T.Logf("the daemon's log ends:\n%s", log[max(0, len(log)-6000):])
	}
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Contains fails the test unless text holds every part.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

// Lacks fails the test if text holds any part.
func Lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("did not want %q in:\n%s", part, text)
		}
	}
}

// Mkdir makes a folder under Home, and returns its path.
func (r *Rig) Mkdir(name string) string {
	path := filepath.Join(r.Home, name)
	Must(r.T, os.MkdirAll(path, 0o755))
	return path
}

// WriteFile writes an executable file under Home, and returns its path.
func (r *Rig) WriteFile(name, content string) string {
	path := filepath.Join(r.Mkdir(filepath.Dir(name)), filepath.Base(name))
	Must(r.T, os.WriteFile(path, []byte(content), 0o700))
	return path
}

// ReadFile returns a file under Home, or "" if there is none.
func (r *Rig) ReadFile(name string) string {
	data, _ := os.ReadFile(filepath.Join(r.Home, name))
	return string(data)
}

// Log returns the daemon's log.
func (r *Rig) Log() string { return r.ReadFile(".iris/logs/iris.log") }

// Output is what a command did.
type Output struct {
	Stdout, Stderr string
	Code           int
}

func (o Output) String() string {
	return fmt.Sprintf("exit %d\nstdout: %s\nstderr: %s", o.Code, o.Stdout, o.Stderr)
}

// Command returns iris with the given arguments, not yet started. It is killed
// when ctx ends.
func (r *Rig) Command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.Bin, args...)
	cmd.Env, cmd.Dir, cmd.WaitDelay = r.Env, r.Home, testbed.Patience/3
	return cmd
}

// Try runs iris, whatever comes of it. It may be called from any goroutine.
func (r *Rig) Try(args ...string) Output { return r.Pipe("", args...) }

// Pipe is Try with text on stdin.
func (r *Rig) Pipe(stdin string, args ...string) Output {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := r.Command(ctx, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); err != nil && (!errors.As(err, new(*exec.ExitError)) || ctx.Err() != nil) {
		return Output{stdout.String(), stderr.String() + err.Error(), -1}
	}
	return Output{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Run runs iris, which must succeed, and returns its stdout without the last newline.
func (r *Rig) Run(args ...string) string {
	r.T.Helper()
	out := r.Try(args...)
	if out.Code != 0 {
		r.T.Fatalf("iris %q: %s", args, out)
	}
	return strings.TrimSuffix(out.Stdout, "\n")
}

// Fail runs iris, which must exit 1, and returns its stderr.
func (r *Rig) Fail(args ...string) string {
	r.T.Helper()
	out := r.Try(args...)
	if out.Code != 1 {
		r.T.Fatalf("iris %q should have failed: %s", args, out)
	}
	return out.Stderr
}

// Start runs iris in the background. The channel gets its one Output.
func (r *Rig) Start(args ...string) <-chan Output {
	done := make(chan Output, 1)
	go func() { done <- r.Try(args...) }()
	return done
}

// JSON runs iris with --json, and decodes what it prints.
func JSON[T any](r *Rig, args ...string) (value T) {
	r.T.Helper()
	Must(r.T, json.Unmarshal([]byte(r.Run(append([]string{"--json"}, args...)...)), &value))
	return value
}

// Tell sends a team a script of those steps, and returns the reply.
func (r *Rig) Tell(team string, steps ...string) string {
	r.T.Helper()
	return r.Run("team", "tell", team, model.Script(steps...))
}

// Status returns "iris status".
func (r *Rig) Status() wire.Overview {
	r.T.Helper()
	return JSON[wire.Overview](r, "status")
}

// Team returns a team's status.
func (r *Rig) Team(name string) wire.TeamOverview {
	r.T.Helper()
	return JSON[wire.Overview](r, "team", "status", name).Teams[0]
}

// Audit returns every entry that "iris audit-query" finds with those flags.
func (r *Rig) Audit(flags ...string) (entries []audit.Entry) {
	r.T.Helper()
	for line := range strings.Lines(r.Run(append([]string{"audit-query", "--json", "--limit", "0"}, flags...)...)) {
		var e audit.Entry
		Must(r.T, json.Unmarshal([]byte(line), &e))
		entries = append(entries, e)
	}
	return entries
}

// PID returns the daemon's process id, or 0 if it is not running.
func (r *Rig) PID() int {
	var info wire.DaemonInfo
	_ = json.Unmarshal([]byte(r.Try("daemon", "status", "--json").Stdout), &info)
	return info.PID
}

// Crash ends the daemon with SIGKILL, and waits until it has gone.
func (r *Rig) Crash() {
	r.T.Helper()
	pid := r.PID()
	if pid == 0 {
		r.T.Fatal("there is no daemon to crash")
	}
	r.Signal(pid, syscall.SIGKILL)
	testbed.Eventually(r.T, "the daemon to die", func() bool { return !Alive(pid) })
}

// Signal signals a process that the test started.
func (r *Rig) Signal(pid int, signal os.Signal) {
	r.T.Helper()
	p, err := os.FindProcess(pid)
	Must(r.T, err)
	Must(r.T, p.Signal(signal))
}

// Alive reports whether a process exists. A zombie counts only while threads of
// it remain, since they hold its sockets and locks.
func Alive(pid int) bool {
	state, _ := exec.Command("ps", "-o", "stat=", "-p", fmt.Sprint(pid)).Output()
	state = bytes.TrimSpace(state)
	return len(state) > 0 && (state[0] != 'Z' || bytes.ContainsRune(state, 'l'))
}

// Stage runs a subtest. While it runs, failures of the Rig and its Clients are
// reported to that subtest. Stages share the daemon, so they run one at a time.
func (r *Rig) Stage(name string, f func(t *testing.T)) {
	parent := r.T.(*testing.T)
	defer func() { r.T = parent }()
	parent.Run(name, func(t *testing.T) {
		r.T = t
		f(t)
	})
}
