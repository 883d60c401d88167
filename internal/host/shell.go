package host

import (
	"cmp"
	"context"
	"io"
	"net"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// shell is all that differs between this machine and a remote one.
type shell interface {
	// prepare does the slow part of starting a script, in the background.
	prepare() channel
	// Listen returns a listener that only the shell's own machine can reach.
	Listen(ctx context.Context, preferredPort int) (net.Listener, error)
	// Ping checks that the host answers.
	Ping(ctx context.Context) error
	// Shrink closes the further connections that a host with few sessions has needed.
	Shrink()
	// RefusedSince reports whether the host has been short of sessions since that time.
	RefusedSince(t time.Time) bool
	// Err reports a lost connection.
	Err() error
	Close() error
}

// channel is a shell that waits for its script. close may always be called, and does
// nothing once the script has started.
type channel struct {
	start func(ctx context.Context, kind scriptKind, script string) (*command, error)
	close func()
}

// scriptKind says whether a script's session is worth waiting for, on a host that has few.
type scriptKind int

const (
	lasting scriptKind = iota // a process, or a script that may take minutes
	brief
)

// command is a running script.
type command struct {
	stdin  io.WriteCloser
	stdout io.Reader
	control
}

type control interface {
	Wait() error
	Stderr() string
	Close() error
}

type sshShell struct{ *tunnel.Client }

func (s sshShell) prepare() channel {
	prepared := s.Prepare()
	start := func(ctx context.Context, kind scriptKind, script string) (*command, error) {
		begin := prepared.Start
		if kind == brief {
			begin = prepared.StartBrief
		}
		c, err := begin(ctx, script)
		if err != nil {
			return nil, err
		}
		return &command{c.Stdin, c.Stdout, c}, nil
	}
	return channel{start, prepared.Close}
}

// DialOptions returns a remote team's SSH options, with its limits on the host's address.
func DialOptions(t config.Team) tunnel.Options {
	options := t.RemoteOptions.Dial()
	options.CheckAddress = addressCheck(t)
	return options
}

func dial(ctx context.Context, t config.Team, agentSocket string) (shell, error) {
	if !t.IsRemote() {
		return localShell{agentSocket}, nil
	}
	options := DialOptions(t)
	options.AgentSocket = agentSocket
	client, err := tunnel.Dial(ctx, t.Remote, options)
	if err != nil {
		return nil, err
	}
	return sshShell{client}, nil
}

// SSHArguments returns the host and options with which the ssh program reaches
// a remote team, for a person's own terminal.
func SSHArguments(t config.Team) (host string, options []string, err error) {
	d, err := tunnel.CommandArgs(context.Background(), t.Remote, DialOptions(t)) // which has a time limit of its own
	return d.Host, d.Args, err
}

// runOn runs a short script, and returns its output up to the limit.
func runOn(ctx context.Context, l *link, script string, limit int) (string, error) {
	c, err := l.start(ctx, brief, script)
	if err != nil {
		return "", err
	}
	defer func() { _ = c.Close() }()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	out, _ := io.ReadAll(io.LimitReader(c.stdout, int64(limit)))
	done := make(chan error, 1)
	go func() { done <- c.Wait() }()
	select {
	case err = <-done:
	case <-ctx.Done():
	}
	return string(out), cmp.Or(ctx.Err(), err)
}
