package host

import (
	"cmp"
	"context"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// shell is all that differs between this machine and a remote one.
type shell interface {
	start(ctx context.Context, script string) (*command, error)
	// Listen returns a listener that only the shell's own machine can reach.
	Listen(ctx context.Context, preferredPort int) (net.Listener, error)
	// Err reports a lost connection.
	Err() error
	Close() error
}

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

func (s sshShell) start(ctx context.Context, script string) (*command, error) {
	c, err := s.Start(ctx, script)
	if err != nil {
		return nil, err
	}
	return &command{c.Stdin, c.Stdout, c}, nil
}

func connect(ctx context.Context, t config.Team, agentSocket string) (shell, error) {
	if !t.IsRemote() {
		return localShell{agentSocket}, nil
	}
	o := t.RemoteOptions
	if isStrict(o) { // whatever ssh_config says
		o.ExtraSSHArgs = append([]string{"-o", "StrictHostKeyChecking=yes"}, o.ExtraSSHArgs...)
	}
	client, err := tunnel.Dial(ctx, t.Remote, tunnel.Options{
		Identity: o.Identity, Passphrase: o.Passphrase, Port: o.Port, ExtraArgs: o.ExtraSSHArgs,
		AcceptNewHostKey: o.StrictHostKeyChecking != nil && !*o.StrictHostKeyChecking,
		ForwardAgent:     o.ForwardAgent, AgentSocket: agentSocket,
		ConnectTimeout:    o.ConnectTimeout.D(),
		KeepAliveInterval: time.Duration(o.ServerAliveInterval), KeepAliveCount: o.ServerAliveCountMax,
	})
	if err != nil {
		return nil, err
	}
	return sshShell{client}, nil
}

func isStrict(o config.RemoteOptions) bool {
	return o.StrictHostKeyChecking != nil && *o.StrictHostKeyChecking
}

// SSHArguments returns the host and options with which the ssh program reaches
// a remote team, for a person's own terminal.
func SSHArguments(t config.Team) (host string, options []string, err error) {
	d, err := tunnel.Parse(t.Remote)
	o := t.RemoteOptions
	// As on iris's own connection, the untrusted host gets no forward from ssh_config.
	options = []string{"-x", "-o", "ClearAllForwardings=yes", "-a"}
	if o.ForwardAgent {
		options[3] = "-A"
	}
	checking := "ask" // which, unlike a "no" in ssh_config, refuses a changed key
	if isStrict(o) {
		checking = "yes"
	}
	options = append(options, "-o", "StrictHostKeyChecking="+checking)
	if o.Identity != "" {
		options = append(options, "-i", o.Identity)
	}
	if o.Port != 0 {
		options = append(options, "-p", strconv.Itoa(o.Port))
	}
	options = append(append(options, d.Args...), o.ExtraSSHArgs...)
	return d.Host, options, err
}

// run returns the start of what a short script prints.
func run(ctx context.Context, s shell, script string) (string, error) {
	c, err := s.start(ctx, script)
	if err != nil {
		return "", err
	}
	defer func() { _ = c.Close() }()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	out, _ := io.ReadAll(io.LimitReader(c.stdout, 4<<10))
	done := make(chan error, 1)
	go func() { done <- c.Wait() }()
	select {
	case err = <-done:
	case <-ctx.Done():
	}
	return string(out), cmp.Or(ctx.Err(), err)
}
