package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// Any free ports, and no keychain: the demo must not meet the user's own iris.
const config = `settings:
  httpsPort: 0
  keystore: file
  spawnTimeout: 80s
  sessionInitTimeout: 80s
  permissionTimeout: 10m
  keepMachineAwake: false
dashboard:
  http: 0
`

const schema = `openapi: 3.1.0
paths:
  /orders: {get: {}, post: {}}
  /orders/{id}: {get: {}}
`

// sandbox is a scratch desktop, with an SSH host that it knows as "devbox".
type sandbox struct {
	home string
	env  []string       // all that commands see
	link *sshhost.Proxy // the network between the desktop and devbox
	undo []func() error
}

// setUp builds the sandbox. tearDown must follow, even after an error.
func (s *sandbox) setUp(ctx context.Context, o options) error {
	home, err := os.MkdirTemp("", "iris-demo")
	if err != nil {
		return err
	}
	s.undo = append(s.undo, func() error { return os.RemoveAll(home) })
	if s.home, err = filepath.EvalSymlinks(home); err != nil {
		return err
	}
	if err := s.writeFiles(o); err != nil {
		return err
	}
	scripted, err := model.Start()
	if err != nil {
		return err
	}
	s.undo = append(s.undo, func() error { scripted.Close(); return nil })
	scripted.SetHook(scriptFor)

	shared := append(scripted.Vars(), "STANDIN_ASK_MODEL=1", "TMPDIR="+s.path("tmp"), "PATH="+s.path("bin")+":/usr/bin:/bin:/usr/sbin:/sbin")
	s.env = append(slices.Clone(shared), "HOME="+s.home, "TERM="+os.Getenv("TERM"))
	devbox, err := sshhost.Embedded(sshhost.Options{Env: shared})
	if err != nil {
		return err
	}
	s.undo = append(s.undo, devbox.Close)
	app, errApp := devbox.Mkdir("app")
	_, errCI := devbox.Mkdir("ci")
	if s.link, err = devbox.Proxy(); err == nil {
		_, err = s.link.WriteClient(s.home, "devbox")
	}
	if err := errors.Join(errApp, errCI, err); err != nil {
		return err
	}
	if err := s.makeRepositories(ctx, app); err != nil {
		return err
	}
	return s.startDaemon(ctx)
}

// makeRepositories makes devbox's app a git repository, and ~/app a clone of it with uncommitted work.
func (s *sandbox) makeRepositories(ctx context.Context, app string) error {
	const script = `cd "$1"; git init -q; echo '# The app' >README.md; git add .
git -c user.name=Demo -c user.email=demo@example.com commit -qm 'Start the app'
git clone -q . ~/app; echo 'Retries never end.' >~/app/TODO`
	cmd := exec.CommandContext(ctx, "/bin/sh", "-ec", script, "sh", app)
	cmd.Env = s.env
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("making the demo's repositories, which needs git: %w: %s", err, out)
	}
	return nil
}

func (s *sandbox) path(name string) string { return filepath.Join(s.home, name) }

func (s *sandbox) writeFiles(o options) (err error) {
	for _, dir := range []string{".iris", "api", "bin", "payroll", "tmp"} {
		err = errors.Join(err, os.Mkdir(s.path(dir), 0o700))
	}
	for name, text := range map[string]string{
		".iris/config.yaml": config, "api/openapi.yaml": schema, "api/test.sh": "#!/bin/sh\ngrep -q /orders openapi.yaml && echo ok\n",
	} {
		err = errors.Join(err, os.WriteFile(s.path(name), []byte(text), 0o700))
	}
	for name, program := range map[string]string{"bin/iris": o.iris, "bin/claude": cmp.Or(o.claude, o.standin)} {
		program, errAbs := filepath.Abs(program)
		_, missing := os.Stat(program)
		err = errors.Join(err, errAbs, missing, os.Symlink(program, s.path(name)))
	}
	return err
}

// startDaemon runs the daemon as a child of the demo. If a command started it in the
// background instead, it could come up just after a Ctrl-C, and never be stopped.
func (s *sandbox) startDaemon(ctx context.Context) error {
	lifetime, stop := context.WithCancel(context.Background())
	daemon := s.command(lifetime, "iris daemon run --quiet")
	daemon.Stderr, daemon.WaitDelay = os.Stderr, time.Minute
	child.Detach(daemon)
	if err := daemon.Start(); err != nil {
		stop()
		return err
	}
	s.undo = append(s.undo, func() error {
		stop()
		_ = daemon.Wait()
		// This ends the work that it left. And if that daemon died, a command will have started another.
		cmd := s.command(context.Background(), "iris daemon stop")
		child.Detach(cmd)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("iris daemon stop: %w: %s", err, out)
		}
		return nil
	})
	for deadline := time.Now().Add(time.Minute); s.command(ctx, "iris daemon status").Run() != nil; time.Sleep(50 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return errors.New("the daemon did not start")
		}
	}
	return nil
}

// command gives a line to the shell, just as it is shown.
func (s *sandbox) command(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", "exec "+line)
	cmd.Env, cmd.Dir, cmd.WaitDelay = s.env, s.home, 10*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	return cmd
}

func (s *sandbox) output(ctx context.Context, line string) (string, error) {
	out, err := s.command(ctx, line).CombinedOutput()
	text := strings.TrimSpace(string(out))
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", line, err, text)
	}
	return text, nil
}

func (s *sandbox) tearDown() (err error) {
	for _, undo := range slices.Backward(s.undo) {
		err = errors.Join(err, undo())
	}
	return err
}
