package tunnel

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"
)

// A further connection carries the sessions that a Client's first connection has no room
// for. It has no forward. It takes the same way as the first, must lead to the same machine,
// and ends with it.

const (
	maxConnections = 64
	// maxLogins is how many logins may be tried in a row to reach the first one's machine.
	maxLogins = 3

	// How long no further connection is tried after one has failed.
	pauseAfterOutage  = 5 * time.Second
	pauseAfterRefusal = time.Minute
)

// idleFor is how long a further connection is kept with no session. Tests change it.
var idleFor = time.Minute

// machineScript prints one line that tells a machine from others with its host key, for
// as long as it is up.
const machineScript = `printf '%.200s\n' "$({ read -r name </proc/sys/kernel/hostname || name=$(uname -n)
read -r boot </proc/sys/kernel/random/boot_id || boot=
echo "$name $boot"; } 2>/dev/null)"
`

var errOtherMachine = errors.New("it led to another machine than the first")

// openFurther returns a session on a new connection. For a while after a failure, it
// returns that failure and tries no login.
func (p *pool) openFurther(ctx context.Context) (*session, error) {
	if err := p.mayDial(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.first.spawn(func() {
		select {
		case <-p.first.done:
			cancel()
		case <-ctx.Done():
		}
	})
	s, err := p.connectFurther(ctx)
	for logins := 1; errors.Is(err, errOtherMachine) && logins < maxLogins; logins++ {
		s, err = p.connectFurther(ctx)
	}
	if err != nil && ctx.Err() == nil {
		p.pauseDials(err)
	}
	return s, err
}

func (p *pool) mayDial() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case time.Now().Before(p.noDialUntil):
		return p.dialErr
	case len(p.connections) >= maxConnections:
		return newError(Unreachable, "%d are open already", maxConnections).withHint("put some of the team's jobs to sleep")
	case p.machine == "":
		return errors.New("nothing has run on the first, so there is no telling which machine that leads to")
	}
	return nil
}

// pauseDials keeps a host that turns logins down from getting one for each script.
func (p *pool) pauseDials(why error) {
	pause := pauseAfterRefusal
	if e, ok := errors.AsType[*Error](why); ok && e.Temporary() {
		pause = pauseAfterOutage
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dialErr = why
	p.noDialUntil = time.Now().Add(pause)
}

// connectFurther logs in, and returns a session on a connection that has passed its checks.
func (p *pool) connectFurther(ctx context.Context) (*session, error) {
	c, err := p.first.sameWay().connectOwn(ctx, 0)
	if err != nil {
		return nil, err
	}
	n := &connection{client: c, idleFor: idleFor}
	s, err := p.checkMachine(ctx, n)
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	p.mu.Lock()
	p.connections = append(p.connections, n)
	p.mu.Unlock()
	c.mu.Lock()
	c.onFailure = func(reason *Error) { p.lose(c, reason) }
	c.mu.Unlock()
	c.startKeepAlive()
	p.first.spawn(func() { p.watch(n) })
	return s, nil
}

// sameWay returns c's target, held to the address or the jump host that c went through.
// A name may have several addresses, and a jump host needs no second login.
func (c *Client) sameWay() *target {
	t := *c.target
	t.openJump = c.via
	if conn, ok := c.wire.ReadWriteCloser.(*net.TCPConn); ok {
		t.fixedAddress = conn.RemoteAddr().String()
	}
	return &t
}

// checkMachine returns a session on a new connection, if that leads where the first does.
func (p *pool) checkMachine(ctx context.Context, n *connection) (*session, error) {
	otherMachine := newError(Unreachable, "%w", errOtherMachine).withHint("give the team the name of one machine")
	if key := p.first.peer.HostKey; key != "" && key != n.client.peer.HostKey {
		return nil, otherMachine
	}
	p.mu.Lock()
	want := p.machine
	s := p.openSession(n)
	p.mu.Unlock()
	machine, err := s.askMachine(ctx)
	if err == nil && machine != want {
		err = otherMachine
	}
	if err != nil {
		s.cancel()
		return nil, err
	}
	return s, nil
}

// watch closes a further connection when it has been idle, or the first has ended.
func (p *pool) watch(n *connection) {
	defer func() { _ = n.client.Close() }()
	for {
		changed := p.nextChange()
		wait := p.dropIfIdle(n)
		if wait <= 0 {
			return
		}
		select {
		case <-changed:
		case <-time.After(wait):
		case <-n.client.done:
			p.lose(n.client, n.client.reason()) // in case it failed before it had onFailure
			return
		case <-p.first.done:
			n.client.fail(p.first.reason())
			return
		}
	}
}

// dropIfIdle takes a further connection out of the pool if it has been idle for long
// enough. Otherwise it returns how long to wait before asking again.
func (p *pool) dropIfIdle(n *connection) (wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	if len(n.sessions) > 0 {
		return idleFor
	}
	if wait = n.idleFor - time.Since(n.freedAt); wait <= 0 {
		p.connections = slices.DeleteFunc(p.connections, func(other *connection) bool { return other == n })
	}
	return wait
}

// lose takes a further connection that has failed out of the pool. If it carried a session,
// the whole Client fails, so that its users have only one kind of loss to deal with.
func (p *pool) lose(c *Client, reason *Error) {
	p.mu.Lock()
	inUse := false
	if i := slices.IndexFunc(p.connections, func(n *connection) bool { return n.client == c }); i > 0 {
		inUse = len(p.connections[i].sessions) > 0
		p.connections = slices.Delete(p.connections, i, i+1)
	}
	p.mu.Unlock()
	if inUse {
		p.first.fail(reason)
	}
}

// Shrink closes the further connections that carry no session, and each of the others a
// moment after its last session has ended.
func (c *Client) Shrink() {
	p := c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recount()
	for _, n := range p.connections[1:] {
		n.idleFor = settleFor // time for the script that ends its process
		if len(n.sessions) == 0 {
			n.idleFor = 0
		}
	}
	p.announce()
}

// Ping checks that the host answers on each connection. It needs no session.
func (c *Client) Ping(ctx context.Context) error {
	c.pool.mu.Lock()
	connections := slices.Clone(c.pool.connections)
	c.pool.mu.Unlock()
	answers := make(chan error, len(connections))
	for _, n := range connections {
		go func() { // ends with ctx
			_, _, err := n.client.request(ctx, "keepalive@openssh.com", nil)
			if ctx.Err() == nil {
				err = c.Err() // an idle one may close without harm
			}
			answers <- err
		}()
	}
	var failure error
	for range connections {
		if err := <-answers; failure == nil {
			failure = err
		}
	}
	return failure
}
