package tunnel

import (
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/iris-teams/iris/internal/base/plain"
)

// Command is a script running on the host.
type Command struct {
	// Stdin is the script's input. Closing it sends EOF and never blocks.
	Stdin io.WriteCloser
	// Stdout is the script's output. It also ends when the link does; Wait
	// tells the two apart.
	Stdout io.Reader

	client *Client
	stream *stream
	stderr tail

	finish sync.Once
	done   chan struct{}
	err    error // set before done is closed
}

func (c *Client) newCommand(ch ssh.Channel, requests <-chan *ssh.Request) *Command {
	s := c.newStream(ch, nil)
	cmd := &Command{Stdin: stdin{s}, client: c, stream: s, done: make(chan struct{})}
	stderrEnded := make(chan struct{})
	c.spawn(func() {
		defer close(stderrEnded)
		_, _ = io.CopyBuffer(&cmd.stderr, ch.Stderr(), make([]byte, 1<<10))
	})
	c.spawn(func() {
		outcome := awaitExit(requests)
		<-stderrEnded
		cmd.end(cmd.result(outcome))
	})
	return cmd
}

// awaitExit returns how the command ended, or nil if the channel closed without saying.
func awaitExit(requests <-chan *ssh.Request) (outcome *exitError) {
	for request := range requests {
		var status struct{ Status uint32 }
		var killed struct {
			Signal string
			Rest   []byte `ssh:"rest"`
		}
		switch {
		case request.Type == "exit-status" && ssh.Unmarshal(request.Payload, &status) == nil:
			outcome = &exitError{status: int(min(status.Status, 255))}
		case request.Type == "exit-signal" && ssh.Unmarshal(request.Payload, &killed) == nil:
			numbers := map[string]int{"HUP": 1, "INT": 2, "QUIT": 3, "ILL": 4, "ABRT": 6, "FPE": 8, "KILL": 9, "SEGV": 11, "PIPE": 13, "ALRM": 14, "TERM": 15}
			outcome = &exitError{status: 128 + numbers[killed.Signal], signal: killed.Signal}
		}
		_ = request.Reply(false, nil)
	}
	return outcome
}

func (c *Command) result(outcome *exitError) error {
	if outcome != nil {
		if outcome.status == 0 {
			return nil
		}
		outcome.lastLine = c.stderr.lastLine()
		return outcome
	}
	if c.refusedByMaster() {
		return ErrSessionRefused
	}
	// When the link ends, its channels close a moment before the reason is known.
	select {
	case <-c.client.done:
		return c.client.Err()
	case <-c.done:
		return c.err
	case <-time.After(time.Second):
		return &exitError{status: 255, lastLine: c.stderr.lastLine()}
	}
}

// refusedByMaster reports whether the command never ran, because a ControlMaster's
// connection was full.
func (c *Command) refusedByMaster() bool { return c.client.shared() && refusedSession(&c.stderr) }

func (c *Command) end(err error) {
	c.finish.Do(func() {
		c.err = err
		close(c.done)
	})
}

// Wait waits for the script to end. It returns nil, an error with the method
// ExitStatus() int (128 plus the number for a signal), the link's *Error, or
// net.ErrClosed if Close came first. Unread output stays readable.
func (c *Command) Wait() error {
	<-c.done
	return c.err
}

// Stderr returns the last few kilobytes of error output, safe for a terminal.
func (c *Command) Stderr() string { return plain.Text(c.stderr.String()) }

// Close closes the channel and frees anyone blocked on it. It never waits for
// the host. The script sees its input end, but is not killed.
func (c *Command) Close() error {
	c.end(net.ErrClosed)
	return c.stream.Close()
}

type stdin struct{ stream *stream }

func (s stdin) Write(p []byte) (int, error) { return s.stream.Write(p) }
func (s stdin) Close() error                { return s.stream.CloseWrite() }

type exitError struct {
	status           int
	signal, lastLine string
}

func (e *exitError) ExitStatus() int { return e.status }

func (e *exitError) Error() string {
	if e.signal != "" {
		return oneLine("the remote command was ended by signal " + e.signal + e.lastLine)
	}
	return oneLine(fmt.Sprintf("the remote command exited with status %d%s", e.status, e.lastLine))
}
