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
)

// localShell runs scripts on this machine, with the daemon's environment.
type localShell struct{ agentSocket string }

func (localShell) Err() error   { return nil }
func (localShell) Close() error { return nil }

func (localShell) Listen(ctx context.Context, preferredPort int) (net.Listener, error) {
	var lc net.ListenConfig
	l, err := lc.Listen(ctx, "tcp4", "127.0.0.1:"+strconv.Itoa(preferredPort))
	if err != nil {
		return lc.Listen(ctx, "tcp4", "127.0.0.1:0")
	}
	return l, nil
}

func (s localShell) start(_ context.Context, script string) (*command, error) {
	// The script can hold a team's env, so it stays out of the command line.
	cmd, err := Shell(`s=$IRIS_SCRIPT; unset IRIS_SCRIPT; eval "$s"`)
	if err != nil {
		return nil, err
	}
	cmd.Env = append(os.Environ(), "IRIS_SCRIPT="+script)
	if s.agentSocket != "" {
		cmd.Env = append(cmd.Env, "SSH_AUTH_SOCK="+s.agentSocket)
	}
	Detach(cmd)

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
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = childIn, childOut, c, time.Second
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.wait = sync.OnceValue(cmd.Wait)
	return &command{stdin, stdout, c}, nil
}

type localCommand struct {
	stdin, stdout *os.File
	wait          func() error

	mu     sync.Mutex
	stderr []byte
}

// Write keeps the end of the command's stderr.
func (c *localCommand) Write(p []byte) (int, error) {
	const keep = 4 << 10
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stderr = append(c.stderr, p[max(0, len(p)-keep):]...)
	c.stderr = c.stderr[max(0, len(c.stderr)-keep):]
	return len(p), nil
}

func (c *localCommand) Stderr() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return string(c.stderr)
}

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
