package tunnel

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// Limits on the channels that a host may open towards us, for each Client.
const (
	maxForwarded  = 128
	maxWaiting    = 1024 // more forwarded connections, left unanswered until a slot is free
	maxBacklogged = 8    // forwarded connections whose unread data exceeds highWater
	maxAgentUsers = 8
)

// Client is an SSH connection, with the further ones that its scripts need. It is safe
// for concurrent use.
type Client struct {
	name        string
	target      *target
	settings    string // see target.settings
	peer        Peer
	conn        ssh.Conn
	wire        *wireConn
	via         *Client // the last jump host, or nil
	agentSocket string  // "" unless the agent is forwarded
	pool        *pool   // set by Dial; nil for a jump host and for a further connection

	// Semaphores for the limits above.
	forwarded, backlogged, agentUsers chan struct{}

	done    chan struct{}
	workers sync.WaitGroup

	portLeftOpen atomic.Bool
	reserved     atomic.Pointer[Command] // see Reserve

	mu        sync.Mutex
	err       *Error
	onFailure func(*Error)      // called before anyone else can learn of it; may be nil
	listeners map[int]*listener // verified ones, by remote port
	waiting   []func()          // each opens a forwarded connection once it has a slot; oldest first
}

func newClient(t *target, wire *wireConn, via *Client, conn ssh.Conn, channels <-chan ssh.NewChannel, requests <-chan *ssh.Request) *Client {
	c := &Client{
		name: t.alias, target: t, settings: t.settings(), conn: conn, wire: wire, via: via,
		peer:       t.peer(),
		forwarded:  make(chan struct{}, maxForwarded),
		backlogged: make(chan struct{}, maxBacklogged),
		agentUsers: make(chan struct{}, maxAgentUsers),
		done:       make(chan struct{}),
		listeners:  map[int]*listener{},
	}
	if t.opts.ForwardAgent {
		c.agentSocket = t.agentSocket()
	}
	c.spawn(func() { ssh.DiscardRequests(requests) })
	c.spawn(c.acknowledgeEarly)
	c.spawn(func() {
		for request := range channels {
			c.dispatch(request)
		}
		_ = c.failLost(conn.Wait())
	})
	return c
}

// Done is closed when the connection has ended, for any reason.
func (c *Client) Done() <-chan struct{} { return c.done }

// Err returns nil until Done is closed, and then an *Error that says why.
// After Close it matches net.ErrClosed.
func (c *Client) Err() error {
	if reason := c.reason(); reason != nil {
		return reason
	}
	return nil
}

func (c *Client) reason() *Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Close ends the connection with its listeners and channels. It does not wait
// for the host, so it is immediate on a dead link. Remote commands see their
// input end, but are not killed.
func (c *Client) Close() error {
	_ = c.failLost(net.ErrClosed)
	c.workers.Wait()
	if c.via != nil {
		return c.via.Close()
	}
	return nil
}

// failLost ends the connection with an error of kind Lost. It returns Err, which is
// an earlier reason if there was one.
func (c *Client) failLost(cause error) error {
	if errors.Is(cause, io.EOF) {
		cause = errors.New("the other end closed it")
	}
	c.fail(newError(Lost, "lost the connection to %s: %w", c.name, cause).withHint("check the network and that the host is up"))
	return c.Err()
}

// fail ends the connection, keeping the first reason given. Closing the
// transport is what frees every call that is blocked in the library.
func (c *Client) fail(reason *Error) {
	c.mu.Lock()
	onFailure := c.onFailure
	c.mu.Unlock()
	if onFailure != nil {
		onFailure(reason)
	}
	c.mu.Lock()
	if c.err == nil {
		c.err = reason
		close(c.done)
	}
	c.mu.Unlock()
	if c.via != nil {
		c.via.fail(reason)
	}
	_ = c.wire.Close()
}

// spawn runs f, which must return once the connection has ended, on a
// goroutine that Close waits for.
func (c *Client) spawn(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		go f() // Close does not wait for it, but the connection has ended, so it returns soon
		return
	}
	c.workers.Go(f)
}

// request sends a global request and waits for the answer, or for ctx.
func (c *Client) request(ctx context.Context, name string, payload []byte) (ok bool, reply []byte, err error) {
	type answer struct {
		ok    bool
		reply []byte
		err   error
	}
	answered := make(chan answer, 1)
	c.spawn(func() {
		var a answer
		if a.ok, a.reply, a.err = c.conn.SendRequest(name, true, payload); a.err != nil {
			a.err = c.failLost(a.err)
		}
		answered <- a
	})
	select {
	case a := <-answered:
		return a.ok, a.reply, a.err
	case <-ctx.Done():
		return false, nil, c.canceledError(ctx)
	}
}

// canceledError is the error for a wait on the host that ended with ctx.
func (c *Client) canceledError(ctx context.Context) *Error {
	return newError(Lost, "stopped waiting for %s: %w", c.name, context.Cause(ctx)).
		withHint("check the network, and that the account's shell start-up files neither block nor read input")
}

// acknowledgeEarly answers the first few things that the host sends after login with
// a request that needs no reply. Until a command runs, sshd leaves Nagle's algorithm
// on. That holds back each small packet until TCP has acknowledged the one before,
// which takes 40 ms unless we send something.
func (c *Client) acknowledgeEarly() {
	for range 6 {
		select {
		case <-c.wire.didRead:
			_, _, _ = c.conn.SendRequest("keepalive@openssh.com", false, nil)
		case <-c.done:
			return
		}
	}
}

// dispatch answers the host's request for a channel.
func (c *Client) dispatch(request ssh.NewChannel) {
	switch kind := request.ChannelType(); {
	case kind == "forwarded-tcpip":
		c.acceptForwarded(request)
	case kind == "auth-agent@openssh.com" && c.agentSocket != "":
		if s := c.accept(request, c.agentUsers); s != nil {
			c.spawn(func() { c.forwardAgent(s) })
		}
	default:
		_ = request.Reject(ssh.Prohibited, "not requested")
	}
}

// accept opens a channel if slots has room, or returns nil.
func (c *Client) accept(request ssh.NewChannel, slots chan struct{}) *stream {
	select {
	case slots <- struct{}{}:
	default:
		_ = request.Reject(ssh.ResourceShortage, "too many connections")
		return nil
	}
	return c.open(request, slots)
}

// open accepts a channel for which the caller has taken one of slots. The slot is
// released only when the host has closed its side too, because the channel uses
// memory until then.
func (c *Client) open(request ssh.NewChannel, slots chan struct{}) *stream {
	ch, requests, err := request.Accept()
	if err != nil {
		_ = c.failLost(err)
		<-slots
		return nil
	}
	s := c.newStream(ch, c.backlogged)
	c.spawn(s.refuseStderr)
	c.spawn(func() {
		ssh.DiscardRequests(requests)
		<-slots
	})
	return s
}

func (c *Client) forwardAgent(s *stream) {
	defer func() { _ = s.Close() }()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	agent, err := dialAgent(ctx, c.agentSocket)
	if err != nil {
		return
	}
	ended := make(chan struct{}, 2)
	c.spawn(func() { _, _ = io.Copy(agent, s); ended <- struct{}{} })
	c.spawn(func() { _, _ = io.Copy(s, agent); ended <- struct{}{} })
	select {
	case <-ended:
	case <-c.done:
	}
	_ = agent.Close()
}

// wireConn adapts a transport to the net.Conn that the SSH library wants. The
// library needs no real addresses or deadlines. wireConn also counts reads, which
// tells keepAlive that the host is alive.
type wireConn struct {
	io.ReadWriteCloser
	reads   atomic.Uint64
	didRead chan struct{} // signalled after a read; may be nil
}

func (l *wireConn) Read(p []byte) (int, error) {
	n, err := l.ReadWriteCloser.Read(p)
	if n > 0 {
		l.reads.Add(1)
		signal(l.didRead)
	}
	return n, err
}

func (*wireConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*wireConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*wireConn) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (*wireConn) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (*wireConn) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
