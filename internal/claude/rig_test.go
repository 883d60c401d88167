//go:build unix

package claude

import (
	"bytes"
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
)

// rig is a scratch account with a project, on which to start the real Claude.
type rig struct {
	t       *testing.T
	binary  string
	model   *model.Server
	home    string
	project string
	env     []string
	options Options
	user    *syscall.Credential
}

func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{t: t, binary: testbed.Claude(t), home: t.TempDir(), model: model.New(t), options: Options{SessionID: uuid.NewString()}}
	r.project = filepath.Join(r.home, "project")
	r.write("project/CLAUDE.md", "The project's codeword is heron.")
	// The model is also the proxy, and refuses to be one: nothing leaves loopback.
	r.env = append(r.model.Env(r.home), "TMPDIR="+r.home, "HTTPS_PROXY="+r.model.URL, "NO_PROXY=127.0.0.1")
	return r
}

func (r *rig) write(name, text string) string {
	path := filepath.Join(r.home, name)
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(r.t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func (r *rig) has(projectFile string) bool {
	_, err := os.Stat(filepath.Join(r.project, projectFile))
	return err == nil
}

func (r *rig) unset(name string) {
	r.env = slices.DeleteFunc(r.env, func(v string) bool { return strings.HasPrefix(v, name+"=") })
}

// withoutRoot makes Claude run as an ordinary user, with a binary in its reach.
func (r *rig) withoutRoot() {
	if os.Getuid() != 0 {
		return
	}
	const nobody = 65534
	r.user = &syscall.Credential{Uid: nobody, Gid: nobody}
	must(r.t, os.Chmod(filepath.Dir(r.home), 0o755))
	must(r.t, filepath.WalkDir(r.home, func(path string, _ fs.DirEntry, _ error) error { return os.Chown(path, nobody, nobody) }))
	binary := filepath.Join(r.home, "claude")
	must(r.t, exec.Command("cp", "-L", r.binary, binary).Run())
	r.binary = binary
}

// process is a running Claude.
type process struct {
	*Client
	t       *testing.T
	ctx     context.Context
	cmd     *exec.Cmd
	stderr  bytes.Buffer // read only after wait
	wait    func() error
	results chan *Result

	mu     sync.Mutex
	events []Event
}

func (r *rig) start(h Handlers) *process {
	ctx, cancel := context.WithTimeout(context.Background(), 2*testbed.Patience)
	p := &process{t: r.t, ctx: ctx, results: make(chan *Result, 16)}
	p.cmd = exec.CommandContext(ctx, r.binary, r.options.Args()...)
	p.cmd.Dir, p.cmd.Env, p.cmd.Stderr = r.project, r.env, &p.stderr
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Credential: r.user}
	stdin, err := p.cmd.StdinPipe()
	must(r.t, err)
	stdout, err := p.cmd.StdoutPipe()
	must(r.t, err)
	must(r.t, p.cmd.Start())
	h.Event = func(e Event) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.events = append(p.events, e)
		if e.Kind == TurnEnd {
			p.results <- e.Result
		}
	}
	p.Client = Attach(stdin, stdout, h)
	p.wait = sync.OnceValue(func() error {
		<-p.Done()
		return p.cmd.Wait()
	})
	r.t.Cleanup(func() {
		_ = p.cmd.Process.Signal(syscall.SIGTERM)
		_ = p.wait()
		cancel()
	})
	return p
}

func (r *rig) wake(h Handlers) *process {
	r.t.Helper()
	p := r.start(h)
	if _, err := p.BeginInitialize(p.ctx, "")(); err != nil {
		p.stop()
		r.t.Fatalf("%v\n%s", err, &p.stderr)
	}
	return p
}

func (p *process) stop() {
	p.Close()
	_ = p.wait()
}

func (p *process) begin(steps ...string) string {
	p.t.Helper()
	id := uuid.NewString()
	must(p.t, p.Send(p.ctx, id, model.Script(steps...)))
	return id
}

func (p *process) result(id string) *Result {
	p.t.Helper()
	select {
	case r := <-p.results:
		if r.MessageID != id {
			p.t.Fatalf("got %+v, want the result of message %q", r, id)
		}
		return r
	case <-p.ctx.Done():
		p.t.Fatalf("no result: %v", p.Err())
		return nil
	}
}

func (p *process) tell(steps ...string) *Result {
	p.t.Helper()
	return p.result(p.begin(steps...))
}

func (p *process) seen(kind EventKind) []Event {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.events), func(e Event) bool { return e.Kind != kind })
}

func bash(command string) string { return model.Call("Bash", map[string]string{"command": command}) }
