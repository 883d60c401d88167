package tunnel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

// proxyCommand is a running ProxyCommand, as a transport.
type proxyCommand struct {
	io.Reader
	io.Writer
	cmd    *exec.Cmd
	stderr tail
	once   sync.Once
}

// startProxy starts the ProxyCommand. onStderr is called with the last line of its
// error output whenever it writes there.
func (t *target) startProxy(onStderr func(lastLine string)) (io.ReadWriteCloser, error) {
	if t.config.is("proxyusefdpass", "yes") {
		return nil, newError(BadTarget, "iris can't honour ProxyUseFdpass for %s", t.alias).
			withHint("use ProxyJump or a ProxyCommand that relays its input and output, or %s", t.masterAdvice())
	}
	p := &proxyCommand{cmd: shellCommand(t.expand(t.config.get("proxycommand")))}
	p.cmd.Env, p.cmd.Stderr, p.cmd.WaitDelay = environment(t.opts.AgentSocket), &watchedTail{&p.stderr, onStderr}, 100*time.Millisecond
	var errIn, errOut error
	p.Writer, errIn = p.cmd.StdinPipe()
	p.Reader, errOut = p.cmd.StdoutPipe()
	if err := errors.Join(errIn, errOut, p.cmd.Start()); err != nil {
		_ = p.Close()
		return nil, fmt.Errorf("starting its ProxyCommand: %w", err)
	}
	return p, nil
}

type watchedTail struct {
	tail     *tail
	onStderr func(lastLine string)
}

func (w *watchedTail) Write(p []byte) (int, error) {
	n, err := w.tail.Write(p)
	w.onStderr(w.tail.lastLine())
	return n, err
}

// Close ends the command, with whatever it started, and closes its pipes.
func (p *proxyCommand) Close() error {
	p.once.Do(func() {
		if p.cmd.Process != nil {
			killGroup(p.cmd.Process)
			_ = p.cmd.Wait()
		}
	})
	return nil
}

// withStderr ends the command, and adds the last line of its error output to the
// error of a failed handshake.
func (p *proxyCommand) withStderr(err error) error {
	_ = p.Close()
	if words := p.stderr.lastLine(); words != "" {
		return fmt.Errorf("%w; its ProxyCommand said%s", err, words)
	}
	return err
}

// dialThrough has a jump host connect onward.
func (c *Client) dialThrough(ctx context.Context, host string, port int) (io.ReadWriteCloser, error) {
	opened, failed := make(chan *stream), make(chan error, 1)
	c.spawn(func() {
		ch, requests, err := c.conn.OpenChannel("direct-tcpip", ssh.Marshal(endpoints{host, uint32(port), "127.0.0.1", 65535}))
		if err != nil {
			failed <- err
			return
		}
		c.spawn(func() { ssh.DiscardRequests(requests) })
		s := c.newStream(ch, nil)
		c.spawn(s.refuseStderr)
		select {
		case opened <- s:
		case <-ctx.Done():
			_ = s.Close()
		}
	})
	select {
	case s := <-opened:
		return s, nil
	case err := <-failed:
		return nil, fmt.Errorf("through %s: %w", c.name, err)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
