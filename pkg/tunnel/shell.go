package tunnel

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// bootstrap means the same to every login shell, fish and tcsh included.
	// It reads exactly one line, whereas "sh -s" may read ahead into the data.
	// TMOUT would limit how long bash waits for that line. It is read-only at
	// most in the login shell.
	bootstrap = `exec /bin/sh -c 'unset TMOUT; IFS= read -r s; eval "$s"'`

	maxStartupOutput = 256 << 10
	sessionAttempts  = 10
)

// ErrSessionRefused is in the error of a host that has no session to spare.
var ErrSessionRefused = errors.New("refused to open a session")

// Start runs a /bin/sh script, which may have many lines. The script travels
// over stdin, so it appears in no argument list, and whatever the account's
// start-up files print is cut from Stdout. ctx bounds only the start. The
// caller must Close the Command.
func (c *Client) Start(ctx context.Context, script string) (*Command, error) {
	return c.Prepare().run(ctx, script)
}

// Shell is a shell on the host that waits for its script. Starting a script
// takes three round trips, and a Shell makes the first two ahead of time.
type Shell struct {
	client *Client
	cancel context.CancelFunc // gives up the opening, and closes cmd
	keep   func() bool        // keeps cancel from closing cmd

	opened chan struct{}
	cmd    *Command // this, err and keep are set before opened is closed
	err    error
}

// Prepare begins to open a Shell, and returns at once. The Shell counts
// against the host's MaxSessions until it is closed, or its script has ended.
func (c *Client) Prepare() *Shell {
	ctx, cancel := context.WithCancel(context.Background())
	s := &Shell{client: c, cancel: cancel, opened: make(chan struct{})}
	c.spawn(func() {
		defer close(s.opened)
		s.err = s.open(ctx, sessionAttempts)
	})
	return s
}

// Start is Client.Start on this Shell, and may be called once. If the host
// refused the Shell, or has closed it since, a new one is opened.
func (s *Shell) Start(ctx context.Context, script string) (*Command, error) {
	select {
	case <-s.opened:
		if s.err != nil || isClosed(s.cmd.done) {
			s.Close()
			return s.client.Start(ctx, script)
		}
	case <-ctx.Done():
	}
	return s.run(ctx, script)
}

// Close ends a Shell that has not been started, and does nothing to one that has.
func (s *Shell) Close() { s.cancel() }

// Reserve opens a channel in the background, which saves the next Shell a round
// trip. Nothing runs on the channel until then.
func (c *Client) Reserve() {
	if _, shared := c.conn.(*master); shared {
		return // a ControlMaster's channels start their command at once
	}
	c.spawn(func() {
		if cmd, err := c.openChannel(); err == nil && !c.reserved.CompareAndSwap(nil, cmd) {
			_ = cmd.Close()
		}
	})
}

// openChannel returns a Command on which nothing runs yet.
func (c *Client) openChannel() (*Command, error) {
	ch, requests, err := c.conn.OpenChannel("session", nil)
	if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
		return nil, newError(Unreachable, "%s %w: %s", c.name, ErrSessionRefused, refusal.Message).
			withHint("check MaxSessions in that host's sshd_config")
	} else if err != nil {
		return nil, c.failLost(err)
	}
	return c.newCommand(ch, requests), nil
}

// open opens a channel, and has the host run bootstrap on it.
func (s *Shell) open(ctx context.Context, attempts int) error {
	c := s.client
	cmd := c.reserved.Swap(nil)
	if cmd == nil {
		var err error
		if cmd, err = c.openChannel(); err != nil {
			return err
		}
	}
	ch := cmd.stream.ch
	s.cmd, s.keep = cmd, context.AfterFunc(ctx, func() { _ = cmd.Close() })
	if c.agentSocket != "" {
		_, _ = ch.SendRequest("auth-agent-req@openssh.com", false, nil) // a dead link fails the next request too
	}
	ok, err := ch.SendRequest("exec", true, ssh.Marshal(struct{ Command string }{bootstrap}))
	if err != nil && ctx.Err() == nil && attempts > 1 {
		// dropbear closes a session that has no command yet when another's command
		// ends. The script has not been sent, so nothing can run twice.
		_ = cmd.Close()
		return s.open(ctx, attempts-1)
	}
	if !ok {
		return cmd.notStarted(&tail{})
	}
	return nil
}

// run sends the script, and waits until the shell has begun it.
func (s *Shell) run(ctx context.Context, script string) (*Command, error) {
	defer s.cancel()
	c := s.client
	if strings.ContainsRune(script, 0) {
		return nil, newError(BadTarget, "the script for %s holds a NUL byte", c.name).withHint("remove it from the team's settings")
	}
	select {
	case <-s.opened:
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return nil, c.canceledError(ctx)
	}
	if s.err != nil {
		return nil, s.err
	}
	stop := context.AfterFunc(ctx, s.cancel)
	marker, noise := rand.Text(), &tail{}
	_, _ = io.WriteString(s.cmd.Stdin, scriptLine(marker, script)) // if this fails, no marker comes
	begun := s.cmd.skipTo(marker+"\n", noise)
	switch {
	case !stop():
		return nil, c.canceledError(ctx)
	case !begun:
		return nil, s.cmd.notStarted(noise)
	}
	s.keep()
	return s.cmd, nil
}

// scriptLine returns one line of ASCII that prints the marker and runs script. The
// marker is written in two parts, so that a shell that echoes the line does not seem
// to have run it.
//
// A Mac's /bin/sh is bash 3.2, which takes a double quote within "$(...)" for the end
// of the quoting, and then expands {a,b}. So quotes and braces are escaped too.
func scriptLine(marker, script string) string {
	var line strings.Builder
	fmt.Fprintf(&line, `unset s; printf '%%s%%s\n' %s %s; eval "$(printf %%b '`, marker[:1], marker[1:])
	for _, b := range []byte(script) {
		if b < ' ' || b > '~' || strings.IndexByte("\\'\"`{}", b) >= 0 {
			fmt.Fprintf(&line, `\0%03o`, b)
		} else {
			line.WriteByte(b)
		}
	}
	line.WriteString("')\"\n")
	return line.String()
}

// skipTo reads output until a line ends with the marker, and sets Stdout to what
// follows. What came before goes to noise. It reports whether the marker came.
func (c *Command) skipTo(marker string, noise *tail) bool {
	// A small buffer is enough, as larger reads bypass it.
	reader := bufio.NewReaderSize(c.stream, 256)
	var recent []byte
	for skipped := 0; skipped < maxStartupOutput; {
		piece, err := reader.ReadSlice('\n')
		recent = append(recent[max(0, len(recent)-len(marker)):], piece...)
		if bytes.HasSuffix(recent, []byte(marker)) {
			c.Stdout = reader
			return true
		}
		_, _ = noise.Write(piece)
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			break
		}
		skipped += len(piece)
	}
	return false
}

// notStarted closes a command whose shell never got to the script, and says why.
func (c *Command) notStarted(noise *tail) error {
	select {
	case <-c.done: // its error output is now complete
	case <-time.After(time.Second):
	}
	_ = c.Close()
	if err := c.client.Err(); err != nil {
		return err
	}
	if refusedSession(&c.stderr) {
		return newError(Unreachable, "%s %w through its ControlMaster", c.client.name, ErrSessionRefused).
			withHint("close some of your ssh sessions there, or raise MaxSessions in that host's sshd_config")
	}
	words := c.stderr.lastLine()
	if words == "" {
		words = noise.lastLine()
	}
	return newError(BadTarget, "the account on %s did not run /bin/sh%s", c.client.name, words).
		withHint("iris needs an account that may run commands: check its shell, its start-up files and any ForceCommand")
}
