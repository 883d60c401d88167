package tunnel

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

// bindAddress and endpoints are payloads from RFC 4254, section 7.
type bindAddress struct {
	Host string
	Port uint32
}

type endpoints struct {
	Host       string
	Port       uint32
	OriginHost string
	OriginPort uint32
}

const maxEndpointsBytes = 1024 // two host names and two ports

// Listen has the host listen on 127.0.0.1: on preferredPort if that is not 0
// and is free, else on any free port. The listener's Addr is a *net.TCPAddr
// with that port, and its connections honour deadlines.
//
// A server may bind more widely than asked and not say so. Listen therefore
// reads the host's socket table, and admits no connection until that shows
// loopback alone. If it shows more (Exposed) or can't be read (Unverified), or
// if ctx ends while a port may be open, the whole Client is closed.
//
// At most 128 connections are open on a Client at once. Another 1024 are queued, and
// more are refused. Of those open, at most 8 may leave over 128 KB unread for more
// than a second; more are closed.
func (c *Client) Listen(ctx context.Context, preferredPort int) (net.Listener, error) {
	if preferredPort < 0 || preferredPort > 65535 {
		return nil, newError(BadTarget, "%d is not a port", preferredPort).withHint("choose one up to 65535, or none")
	}
	// The probe's session opens while the port is asked for.
	probe := &socketProbe{shell: c.Prepare()}
	defer probe.close()
	bound, err := c.forward(ctx, probe, preferredPort)
	if e, ok := errors.AsType[*Error](err); ok {
		nothingOpen := probe.cmd == nil && bound == bindAddress{}
		if e.Kind != ForwardDenied && !nothingOpen {
			c.fail(e)
			_ = c.Close()
		}
		return nil, e
	}
	l := &listener{client: c, bound: bound, queue: make(chan *forwardedConn, maxForwarded), closed: make(chan struct{})}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners[int(bound.Port)] = l
	return l, nil
}

// forward obtains a port and verifies it. All its errors are *Error.
func (c *Client) forward(ctx context.Context, probe *socketProbe, preferredPort int) (bindAddress, error) {
	if preferredPort == 0 && bytes.Contains(c.conn.ServerVersion(), []byte("OpenSSH")) {
		if bound, ok, err := c.forwardQuickly(ctx, probe); ok || err != nil {
			return bound, err
		}
	}
	before, err := probe.read(ctx)
	if err != nil {
		return bindAddress{}, err
	}
	// If another process holds 127.0.0.1 on a port, a request can succeed on
	// ::1 alone, and callers would reach that process.
	taken := func(port uint32) bool { return len(before[uint16(port)]) > 0 }
	ports := []uint32{0, 0, 0}
	if preferredPort != 0 && !taken(uint32(preferredPort)) {
		ports[0] = uint32(preferredPort)
	}
	for _, port := range ports {
		bound, ok, err := c.bind(ctx, port, "127.0.0.1", "localhost") // PermitListen compares names
		if err != nil {
			return bindAddress{}, err
		}
		if ok && !taken(bound.Port) {
			_, err := c.verify(ctx, probe, uint16(bound.Port))
			return bound, err
		}
		if ok {
			if err := c.unbind(ctx, bound); err != nil {
				return bindAddress{}, err
			}
		} else if port == 0 {
			break
		}
	}
	if preferredPort != 0 && taken(uint32(preferredPort)) {
		return bindAddress{}, newError(ForwardDenied, "port %d is in use on %s, which refused to forward any other", preferredPort, c.name).
			withHint(`free that port (an old sshd session may hold it), or allow others with "AllowTcpForwarding yes" and "PermitListen 127.0.0.1:*" in that host's sshd_config`)
	}
	return bindAddress{}, newError(ForwardDenied, "%s refused the remote forward: port forwarding is turned off or restricted there", c.name).
		withHint(`set "AllowTcpForwarding yes" in that host's sshd_config and drop "restrict" from the key; if PermitListen names one port, make it the team's reverseMcpPort`)
}

// forwardQuickly is forward without the first reading of the socket table, which
// costs the host's kernel tens of milliseconds. OpenSSH opens a single socket for
// 127.0.0.1, so if the port has exactly one row afterwards, that row is ours. If it
// has more, the port is given back and ok is false.
func (c *Client) forwardQuickly(ctx context.Context, probe *socketProbe) (bound bindAddress, ok bool, err error) {
	if bound, ok, err = c.bind(ctx, 0, "127.0.0.1"); !ok {
		return bound, false, err
	}
	rows, err := c.verify(ctx, probe, uint16(bound.Port))
	if err != nil && probe.cmd == nil && c.unbind(ctx, bound) == nil {
		return bindAddress{}, false, err // the probe could not start, and the port is closed again
	}
	if err != nil || rows == 1 {
		return bound, err == nil, err
	}
	return bound, false, c.unbind(ctx, bound)
}

// bind asks for a port on each of hosts until one is granted. The server gives no
// reason for a refusal.
func (c *Client) bind(ctx context.Context, port uint32, hosts ...string) (bound bindAddress, ok bool, err error) {
	for _, host := range hosts {
		bound = bindAddress{host, port}
		ok, reply, err := c.request(ctx, "tcpip-forward", ssh.Marshal(bound))
		if err != nil {
			return bound, false, err
		}
		if !ok {
			continue
		}
		if port == 0 {
			var chosen struct{ Port uint32 }
			if ssh.Unmarshal(reply, &chosen) != nil || chosen.Port == 0 || chosen.Port > 65535 {
				return bound, false, c.unverified(errors.New("it did not say which port it chose"))
			}
			bound.Port = chosen.Port
		}
		return bound, true, nil
	}
	return bound, false, nil
}

func (c *Client) unbind(ctx context.Context, bound bindAddress) error {
	ok, _, err := c.request(ctx, "cancel-tcpip-forward", ssh.Marshal(bound))
	if err == nil && !ok {
		// dropbear can't cancel a port that it chose. Closing the connection frees it.
		return newError(Lost, "%s chose a port that another process shares, and would not give it up", c.name).withHint("try again")
	}
	return err
}

// verify requires a row for 127.0.0.1, tolerates one for ::1, and nothing else.
func (c *Client) verify(ctx context.Context, probe *socketProbe, port uint16) (rows int, err error) {
	// The table is not a snapshot: while other sockets close, a row can be missed.
	for range 3 {
		table, err := probe.read(ctx)
		if err != nil {
			return 0, err
		}
		found, other := table.loopbackOnly(port)
		if other != "" {
			return 0, newError(Exposed, "the forward on %s listens on %s, not only on 127.0.0.1, as happens with GatewayPorts yes", c.name, other).
				withHint(`set "GatewayPorts no" in that host's sshd_config (for dropbear, drop -a), then wake the team again`)
		}
		if found {
			return len(table[port]), nil
		}
	}
	return 0, c.unverified(errors.New("its socket table shows no listener on " + netip.AddrPortFrom(loopback(), port).String()))
}

func (c *Client) unverified(cause error) *Error {
	return newError(Unverified, "can't tell where the forward on %s listens: %w", c.name, cause).
		withHint("the account needs grep and one of /proc/net/tcp, netstat, ss and lsof, in the same network namespace as sshd")
}

func (c *Client) acceptForwarded(request ssh.NewChannel) {
	var ends endpoints
	var l *listener
	if data := request.ExtraData(); len(data) <= maxEndpointsBytes && ssh.Unmarshal(data, &ends) == nil {
		c.mu.Lock()
		l = c.listeners[int(ends.Port)]
		c.mu.Unlock()
	}
	if l == nil {
		_ = request.Reject(ssh.Prohibited, "not requested")
		return
	}
	c.mu.Lock()
	ahead := len(c.waiting)
	if ahead < maxWaiting {
		c.waiting = append(c.waiting, func() {
			if s := c.open(request, c.forwarded); s != nil {
				l.enqueue(&forwardedConn{stream: s, local: uint16(ends.Port), remote: uint16(ends.OriginPort)})
			}
		})
	}
	c.mu.Unlock()
	switch ahead {
	case 0:
		c.spawn(c.openWaiting)
	case maxWaiting:
		_ = request.Reject(ssh.ResourceShortage, "too many connections")
	}
}

// openWaiting gives slots to the queued connections in order of arrival. Without the
// queue, a free slot would go to whichever caller retries fastest.
func (c *Client) openWaiting() {
	for more := true; more; {
		select {
		case c.forwarded <- struct{}{}:
		case <-c.done:
			return
		}
		c.mu.Lock()
		open := c.waiting[0]
		c.mu.Unlock()
		open()
		c.mu.Lock()
		c.waiting = slices.Delete(c.waiting, 0, 1)
		more = len(c.waiting) > 0
		c.mu.Unlock()
	}
}

type listener struct {
	client *Client
	bound  bindAddress

	mu     sync.Mutex // orders additions to queue with closing
	queue  chan *forwardedConn
	closed chan struct{}
}

// enqueue never blocks, so a listener that nobody accepts from can't stall the link.
func (l *listener) enqueue(conn *forwardedConn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !isClosed(l.closed) {
		select {
		case l.queue <- conn:
			return
		default:
		}
	}
	_ = conn.Close()
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.queue:
		return conn, nil
	case <-l.closed:
	case <-l.client.done:
	}
	return nil, net.ErrClosed
}

// Close stops accepting at once, and gives the host a moment to free the port.
func (l *listener) Close() error {
	if !l.shut() {
		return nil
	}
	c := l.client
	c.mu.Lock()
	delete(c.listeners, int(l.bound.Port)) // whatever the host does, its connections are refused from now on
	c.mu.Unlock()
	answered := make(chan struct{})
	c.spawn(func() {
		defer close(answered)
		if c.unbind(context.Background(), l.bound) != nil {
			c.portLeftOpen.Store(true)
		}
	})
	select {
	case <-answered:
	case <-time.After(250 * time.Millisecond):
	}
	return nil
}

// PortLeftOpen reports whether the host has refused to free the port of a listener
// that was closed, as dropbear does. Closing the Client frees it.
func (c *Client) PortLeftOpen() bool { return c.portLeftOpen.Load() }

// shut closes the listener and its queued connections, and reports whether it was
// open.
func (l *listener) shut() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if isClosed(l.closed) {
		return false
	}
	close(l.closed)
	for {
		select {
		case conn := <-l.queue:
			_ = conn.Close()
		default:
			return true
		}
	}
}

func (l *listener) Addr() net.Addr { return loopbackAddr(uint16(l.bound.Port)) }

// forwardedConn reports both ends as 127.0.0.1, since the origin that the host
// claims can't be believed.
type forwardedConn struct {
	*stream
	local, remote uint16
}

func (c *forwardedConn) LocalAddr() net.Addr  { return loopbackAddr(c.local) }
func (c *forwardedConn) RemoteAddr() net.Addr { return loopbackAddr(c.remote) }

func loopback() netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, 1}) }

func loopbackAddr(port uint16) net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback(), port))
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}
