package tunnel

import (
	"bufio"
	"bytes"
	"cmp"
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
	bootstrap   = `exec /bin/sh -c 'unset TMOUT; ` + runNextLine + `'`
	runNextLine = `IFS= read -r s; eval "$s"`

	maxStartupOutput = 256 << 10
	sessionAttempts  = 10
)

// session is one of a host's sessions, from when it is asked for. It counts against
// the host's MaxSessions until it is closed, or its script has ended.
type session struct {
	pool   *pool
	client *Client            // its connection
	cancel context.CancelFunc // gives up the opening, and closes cmd
	keep   func() bool        // keeps cancel from closing cmd

	opened chan struct{}
	cmd    *Command // this, err and keep are set before opened is closed
	err    error

	// Guarded by pool.mu.
	prepared bool // it waits for a Shell's script
	lasting  bool // its script is not a brief one
}

// openSession begins to open a session. It needs p.mu.
func (p *pool) openSession(n *connection) *session {
	ctx, cancel := context.WithCancel(context.Background())
	s := &session{pool: p, client: n.client, cancel: cancel, opened: make(chan struct{})}
	n.sessions = append(n.sessions, s)
	n.client.spawn(func() {
		s.err = s.open(ctx, sessionAttempts)
		close(s.opened)
		p.sessionChanged()
		if s.err == nil {
			<-s.cmd.done
			p.sessionChanged()
		}
	})
	return s
}

func (s *session) over() bool { return isClosed(s.opened) && (s.err != nil || isClosed(s.cmd.done)) }

// refused may be called once the session is over.
func (s *session) refused() bool {
	return errors.Is(s.err, ErrSessionRefused) || s.err == nil && s.cmd.refusedByMaster()
}

// openChannel returns a Command on which nothing runs yet.
func (c *Client) openChannel() (*Command, error) {
	ch, requests, err := c.conn.OpenChannel("session", nil)
	if _, refused := errors.AsType[*ssh.OpenChannelError](err); refused {
		return nil, ErrSessionRefused
	} else if err != nil {
		return nil, c.failLost(err)
	}
	return c.newCommand(ch, requests), nil
}

// open opens a channel, and has the host run bootstrap on it.
func (s *session) open(ctx context.Context, attempts int) error {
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
func (s *session) run(ctx context.Context, r request) (*Command, error) {
	defer s.cancel()
	p := s.pool
	// Until it is known, each script also says which machine the first connection leads
	// to. By the time that a further one is needed, there is no session to ask in.
	p.mu.Lock()
	withMachine := p.machine == ""
	p.mu.Unlock()
	machine, err := s.send(ctx, r.script, withMachine)
	if err != nil {
		return nil, err
	}
	s.keep()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.machine = cmp.Or(p.machine, machine)
	s.lasting = !r.brief
	return s.cmd, nil
}

// askMachine returns what machineScript prints, and leaves the shell waiting for its script.
func (s *session) askMachine(ctx context.Context) (string, error) {
	return s.send(ctx, runNextLine, true)
}

// send has the shell begin a script. withMachine runs machineScript before it.
func (s *session) send(ctx context.Context, script string, withMachine bool) (machine string, err error) {
	c := s.client
	select {
	case <-s.opened:
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return "", c.canceledError(ctx)
	}
	if s.err != nil {
		return "", s.err
	}
	if withMachine {
		script = machineScript + script
	}
	stop := context.AfterFunc(ctx, s.cancel)
	marker, noise := rand.Text(), &tail{}
	_, _ = io.WriteString(s.cmd.Stdin, scriptLine(marker, script)) // if this fails, no marker comes
	// A small buffer is enough, as larger reads bypass it.
	output := bufio.NewReaderSize(s.cmd.stream, 256)
	begun := skipTo(output, marker+"\n", noise)
	if begun && withMachine {
		line, err := output.ReadSlice('\n')
		machine = string(line)
		begun = err == nil
	}
	switch {
	case !stop():
		return "", c.canceledError(ctx)
	case !begun:
		return "", s.cmd.notStarted(noise)
	}
	s.cmd.Stdout = output
	return machine, nil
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

// skipTo reads output until a line ends with the marker. What came before goes to noise.
// It reports whether the marker came.
func skipTo(reader *bufio.Reader, marker string, noise *tail) bool {
	var recent []byte
	for skipped := 0; skipped < maxStartupOutput; {
		piece, err := reader.ReadSlice('\n')
		recent = append(recent[max(0, len(recent)-len(marker)):], piece...)
		if bytes.HasSuffix(recent, []byte(marker)) {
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
	if c.refusedByMaster() {
		return ErrSessionRefused
	}
	words := c.stderr.lastLine()
	if words == "" {
		words = noise.lastLine()
	}
	return newError(BadTarget, "the account on %s did not run /bin/sh%s", c.client.name, words).
		withHint("iris needs an account that may run commands: check its shell, its start-up files and any ForceCommand")
}
