package tunnel

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
)

const (
	// settleFor is how long a host may go on counting a session that has ended here.
	// sshd frees one only when its process has exited.
	settleFor = time.Second
	// waitBeforeLogin is how long a script waits for a session that is about to end,
	// before it has a further connection opened.
	waitBeforeLogin = 2 * time.Second
	// waitWithoutLogin is how long it waits where no further connection can be had. A brief
	// script waits even then only for a session that is about to end.
	waitWithoutLogin = 10 * time.Second
)

var retries = backoff.Schedule{First: 10 * time.Millisecond, Max: time.Second}

// pool finds a session for each script of a Client. A host does not say how many it
// allows on a connection, so the pool goes by its refusals.
type pool struct {
	first *Client
	// Scripts that have found no room take turns, so that they share the connections that
	// they open. Brief ones have their own queue. Each channel holds a token during a turn.
	briefTurn, lastingTurn chan struct{}

	mu          sync.Mutex    // also guards each connection, and each session's marked fields
	connections []*connection // the first, and then the further ones by age
	changed     chan struct{} // closed, and replaced, when a session ends or the pool is to shrink
	hadSession  bool          // the host has granted one
	refusedAt   time.Time     // when it last refused one
	machine     string        // where the first connection leads, once a script has run there
	dialErr     error         // why the last further connection failed
	noDialUntil time.Time
}

// connection is what a pool knows of one SSH connection.
type connection struct {
	client   *Client
	sessions []*session
	full     bool          // it has refused a session, and none has ended since
	freedAt  time.Time     // when a session last ended
	peak     int           // the most sessions that it has carried at once
	idleFor  time.Duration // how long a further one is kept with no session
}

// carried counts the sessions that the host has granted, and that are not over.
func (n *connection) carried() (count int) {
	for _, s := range n.sessions {
		if isClosed(s.opened) && !s.over() {
			count++
		}
	}
	return count
}

func newPool(first *Client) *pool {
	return &pool{
		first: first, connections: []*connection{{client: first}}, changed: make(chan struct{}),
		briefTurn: make(chan struct{}, 1), lastingTurn: make(chan struct{}, 1),
	}
}

// request is a script that needs a session.
type request struct {
	script string
	brief  bool
}

// start runs a script wherever there is room, or can be made.
func (p *pool) start(ctx context.Context, r request) (*Command, error) {
	cmd, err := p.startIfRoom(ctx, r)
	if !errors.Is(err, ErrSessionRefused) {
		return cmd, err
	}
	turn := p.lastingTurn
	if r.brief {
		turn = p.briefTurn
	}
	arrived := time.Now()
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return nil, p.first.canceledError(ctx)
	}
	return p.startWhenRoom(ctx, r, arrived)
}

// startWhenRoom waits for a session that is about to end, or else opens a further
// connection. A login costs more than that wait, and may need a touch on a key.
func (p *pool) startWhenRoom(ctx context.Context, r request, arrived time.Time) (*Command, error) {
	var noFurther error
	for round := 1; ; round++ {
		changed := p.nextChange()
		cmd, err := p.startIfRoom(ctx, r)
		if !errors.Is(err, ErrSessionRefused) {
			return cmd, err
		}
		soon := p.roomSoon()
		if !soon && p.allowsNone() {
			return nil, newError(BadTarget, "%s %w, and allows none at all", p.first.name, ErrSessionRefused).
				withHint("set MaxSessions to 1 or more in that host's sshd_config")
		}
		if !soon || time.Since(arrived) > waitBeforeLogin {
			s, err := p.openFurther(ctx)
			if err == nil {
				return s.run(ctx, r)
			}
			noFurther = err
			p.doubtFull()
			if cmd, err := p.startIfRoom(ctx, r); !errors.Is(err, ErrSessionRefused) {
				return cmd, err
			}
			soon = p.roomSoon()
		}
		if (r.brief && !soon) || time.Since(arrived) > waitWithoutLogin {
			return nil, p.noRoom(ctx, noFurther)
		}
		select {
		case <-changed:
			round = 0
		case <-time.After(retries.Pause(round)):
		case <-ctx.Done():
			return nil, p.noRoom(ctx, noFurther)
		}
	}
}

// startIfRoom tries each connection that may have room, and then the shells that have been
// prepared for other scripts. It returns ErrSessionRefused if that is all in vain.
func (p *pool) startIfRoom(ctx context.Context, r request) (*Command, error) {
	var tried []*connection
	for {
		if err := p.first.Err(); err != nil {
			return nil, err
		}
		p.mu.Lock()
		var s *session
		if n := p.withRoom(tried); n != nil {
			tried = append(tried, n)
			s = p.openSession(n)
		} else {
			s = p.takePrepared()
		}
		p.mu.Unlock()
		if s == nil {
			return nil, ErrSessionRefused
		}
		if cmd, err := s.run(ctx, r); !errors.Is(err, ErrSessionRefused) {
			return cmd, err
		}
	}
}

// doubtFull has every connection tried again. A host frees a session when its process
// exits, which may be long after it has ended here.
func (p *pool) doubtFull() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	for _, n := range p.connections {
		n.full = false
	}
}

// withRoom returns the oldest connection that may have room, or nil. A ControlMaster always
// may, since the user's own sessions end unseen. It needs p.mu.
func (p *pool) withRoom(except []*connection) *connection {
	p.recount()
	for _, n := range p.connections {
		if (!n.full || n.client.shared()) && !slices.Contains(except, n) {
			return n
		}
	}
	return nil
}

// takePrepared returns a session whose Shell has not been started, or nil. That Shell
// may be waiting for the very script that needs its session. It needs p.mu.
func (p *pool) takePrepared() *session {
	for _, n := range p.connections {
		for _, s := range n.sessions {
			if s.prepared {
				s.prepared = false
				return s
			}
		}
	}
	return nil
}

// recount takes the sessions that are over off their connections, and learns from them
// where there is room. It needs p.mu.
func (p *pool) recount() {
	for _, n := range p.connections {
		var refused, freed bool
		n.sessions = slices.DeleteFunc(n.sessions, func(s *session) bool {
			over := s.over()
			refused = refused || (over && s.refused())
			freed = freed || (over && !s.refused())
			return over
		})
		n.peak = max(n.peak, n.carried())
		if freed {
			p.hadSession = true
			n.full = false
			n.freedAt = time.Now()
			p.announce()
		}
		if refused {
			p.refusedAt = time.Now()
			settling := time.Since(n.freedAt) < settleFor && n.carried() < max(1, n.peak)
			n.full = !settling
		}
	}
}

// announce needs p.mu.
func (p *pool) announce() {
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *pool) sessionChanged() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
}

func (p *pool) nextChange() <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	return p.changed
}

// roomSoon reports whether a session has just ended, or is likely to end in a moment.
func (p *pool) roomSoon() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	return slices.ContainsFunc(p.connections, func(n *connection) bool {
		return !n.full || slices.ContainsFunc(n.sessions, func(s *session) bool { return !s.lasting })
	})
}

// allowsNone reports whether the host has refused sessions on a connection that never had one.
func (p *pool) allowsNone() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	return !p.hadSession && len(p.connections[0].sessions) == 0 && !p.first.shared()
}

// noRoom is the error of a script that has found no session. noFurther is why it got no
// further connection, or nil if ctx ended before one was tried.
func (p *pool) noRoom(ctx context.Context, noFurther error) error {
	if err := p.first.Err(); err != nil {
		return err
	}
	if noFurther == nil {
		return p.first.canceledError(ctx)
	}
	if p.first.shared() {
		return newError(Unreachable, "%s %w through its ControlMaster, and iris has no other way in: %w", p.first.name, ErrSessionRefused, noFurther).
			withHint("close some of your ssh sessions there, put a job to sleep, or raise MaxSessions in that host's sshd_config")
	}
	failure := newError(Unreachable, "%s %w, and a further connection failed: %w", p.first.name, ErrSessionRefused, noFurther).
		withHint("raise MaxSessions in that host's sshd_config")
	if e, ok := errors.AsType[*Error](noFurther); ok {
		failure.Kind = e.Kind
		failure.hint = e.hint + "; or " + failure.hint
	}
	return failure
}

// RefusedSince reports whether the host has refused a session since that time.
func (c *Client) RefusedSince(t time.Time) bool {
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	return p.refusedAt.After(t)
}
