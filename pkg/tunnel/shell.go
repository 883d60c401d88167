package tunnel

import (
	"context"
	"errors"
	"strings"
)

// ErrSessionRefused is in the error of a host that has no session to spare.
var ErrSessionRefused = errors.New("refused to open a session")

// Start runs a /bin/sh script, which may have many lines. The script travels
// over stdin, so it appears in no argument list, and whatever the account's
// start-up files print is cut from Stdout. If the host allows no more sessions on
// the connection, a further one is opened. ctx bounds only the start. The
// caller must Close the Command.
func (c *Client) Start(ctx context.Context, script string) (*Command, error) {
	return c.Prepare().Start(ctx, script)
}

// Shell is a shell on the host that waits for its script. Starting a script
// takes three round trips, and a Shell makes the first two ahead of time.
type Shell struct {
	pool    *pool
	session *session // nil if no connection had room
}

// Prepare begins to open a Shell, and returns at once. It opens no connection. A script
// that finds no other room may take the Shell's session.
func (c *Client) Prepare() *Shell {
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &Shell{pool: p}
	if n := p.withRoom(nil); n != nil {
		s.session = p.openSession(n)
		s.session.prepared = true
	}
	return s
}

// Start is Client.Start on this Shell, and may be called once. If the Shell has
// no session, or no longer has it, another is found.
func (s *Shell) Start(ctx context.Context, script string) (*Command, error) {
	return s.start(ctx, request{script: script})
}

// StartBrief is Start for a script that ends in a moment. Where sessions are short, others
// wait for it in place of logging in again, and it is not queued behind those of Start.
func (s *Shell) StartBrief(ctx context.Context, script string) (*Command, error) {
	return s.start(ctx, request{script: script, brief: true})
}

func (s *Shell) start(ctx context.Context, r request) (*Command, error) {
	if strings.ContainsRune(r.script, 0) {
		s.Close()
		return nil, newError(BadTarget, "the script for %s holds a NUL byte", s.pool.first.name).withHint("remove it from the team's settings")
	}
	if s.claim() {
		if s.session.over() { // the host may have closed it while it waited
			s.session.cancel()
		} else if cmd, err := s.session.run(ctx, r); !errors.Is(err, ErrSessionRefused) {
			return cmd, err
		}
	}
	return s.pool.start(ctx, r)
}

// Close ends a Shell that has not been started, and does nothing to one that has.
func (s *Shell) Close() {
	if s.claim() {
		s.session.cancel()
	}
}

// claim reports whether the Shell still has a session, which no other script can then take.
func (s *Shell) claim() bool {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.session == nil || !s.session.prepared {
		return false
	}
	s.session.prepared = false
	return true
}

// Reserve opens a channel in the background, which saves the next Shell a round
// trip. Nothing runs on the channel until then.
func (c *Client) Reserve() {
	if c.shared() {
		return // a ControlMaster's channels start their command at once
	}
	c.spawn(func() {
		if cmd, err := c.openChannel(); err == nil && !c.reserved.CompareAndSwap(nil, cmd) {
			_ = cmd.Close()
		}
	})
}
