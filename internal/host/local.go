package host

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/host/child"
)

// localShell runs scripts on this machine, with the daemon's environment.
type localShell struct{ agentSocket string }

func (localShell) Ping(context.Context) error  { return nil }
func (localShell) Shrink()                     {}
func (localShell) RefusedSince(time.Time) bool { return false }
func (localShell) Err() error                  { return nil }
func (localShell) Close() error                { return nil }

func (localShell) Listen(ctx context.Context, preferredPort int) (net.Listener, error) {
	var lc net.ListenConfig
	l, err := lc.Listen(ctx, "tcp4", "127.0.0.1:"+strconv.Itoa(preferredPort))
	if err != nil {
		return lc.Listen(ctx, "tcp4", "127.0.0.1:0")
	}
	return l, nil
}

func (s localShell) prepare() channel { return channel{start: s.start, close: func() {}} }

func (s localShell) start(_ context.Context, _ scriptKind, script string) (*command, error) {
	// The script can hold a team's env, so it stays out of the command line.
	cmd, err := child.Shell(`s=$IRIS_SCRIPT; unset IRIS_SCRIPT; eval "$s"`)
	if err != nil {
		return nil, err
	}
	cmd.Env = append(child.Environment(), "IRIS_SCRIPT="+script)
	if s.agentSocket != "" {
		cmd.Env = append(cmd.Env, "SSH_AUTH_SOCK="+s.agentSocket)
	}
	child.Detach(cmd)

	// Pipes of our own, because Wait would close exec's while output is unread.
	childIn, stdin, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = childIn.Close() }()
	stdout, childOut, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, stdin.Close())
	}
	defer func() { _ = childOut.Close() }()
	c := &localCommand{stdin: stdin, stdout: stdout}
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = childIn, childOut, &c.stderr, time.Second
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.wait = sync.OnceValue(cmd.Wait)
	go func() { _ = c.wait() }() // nobody else waits for a script that was attached to a spool
	return &command{stdin, stdout, c}, nil
}

type localCommand struct {
	stdin, stdout *os.File
	wait          func() error
	stderr        plain.Tail
}

func (c *localCommand) Stderr() string { return c.stderr.String() }

type exitStatus struct{ *exec.ExitError }

func (e exitStatus) ExitStatus() int { return e.ExitCode() }

func (c *localCommand) Wait() error {
	err := c.wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
		return exitStatus{exit}
	}
	return err
}

func (c *localCommand) Close() error {
	_ = c.stdin.Close()
	return c.stdout.Close()
}
