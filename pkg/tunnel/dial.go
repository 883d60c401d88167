// Package tunnel reaches a host over SSH as the ssh command would, runs shell
// scripts there, and opens remote listeners that are verified to be on
// loopback only.
//
// The host is not trusted: what is read from it is bounded, its words are
// escaped in errors, and it can open no channel that was not asked for.
package tunnel

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
)

const (
	maxJumps      = 8
	maxHandshakes = 4 // servers drop connections when many are yet to log in
)

// Dial connects to remote, which is written as for Parse, and logs in. It
// follows ssh_config, taking "~" to be $HOME. ctx bounds only the dial. At most
// four handshakes with one host and port run at once; the rest wait their turn.
func Dial(ctx context.Context, remote string, opts Options) (*Client, error) {
	dest, given, err := parseRemote(remote)
	if err != nil {
		return nil, err
	}
	extra, err := opts.options()
	if err != nil {
		return nil, err
	}
	t, err := resolve(ctx, dest.Host, append(given, extra...), opts)
	if err != nil {
		return nil, err
	}
	c, err := t.connect(ctx, 0)
	if err != nil {
		return nil, err
	}
	interval, count := t.opts.KeepAliveInterval, t.opts.KeepAliveCount
	c.spawn(func() { c.keepAlive(interval, count) })
	return c, nil
}

// connect logs in to t, through its jump hosts if it has any.
func (t *target) connect(ctx context.Context, depth int) (*Client, error) {
	via, err := t.connectJump(ctx, depth)
	if err != nil {
		return nil, err
	}
	c, err := t.login(ctx, via)
	if err != nil && via != nil {
		_ = via.Close()
	}
	return c, err
}

// connectJump logs in to the last of t's jump hosts, by way of the others. As
// with ssh, a jump host takes its settings from ssh_config, not from t's flags.
func (t *target) connectJump(ctx context.Context, depth int) (*Client, error) {
	list := t.expand(t.config.get("proxyjump"))
	if list == "" {
		return nil, nil
	}
	if depth == maxJumps {
		return nil, newError(BadTarget, "the way to %s has more than %d jump hosts", t.alias, maxJumps).
			withHint(`if a jump host's own ProxyJump leads back to it, give it "ProxyJump none"`)
	}
	last := strings.LastIndexByte(list, ',')
	host, given, err := parseHop(list[last+1:])
	if err != nil {
		return nil, err
	}
	if last >= 0 {
		given = append(given, option{"proxyjump", list[:last]})
	}
	if i := slices.IndexFunc(t.given, func(o option) bool { return o.key == configFileKey }); i >= 0 {
		given = append(given, t.given[i])
	}
	jump, err := resolve(ctx, host, given, Options{
		Passphrase: t.opts.Passphrase, AgentSocket: t.opts.AgentSocket, ConnectTimeout: t.opts.ConnectTimeout,
	})
	if err != nil {
		return nil, err
	}
	return jump.connect(ctx, depth+1)
}

func (t *target) login(ctx context.Context, via *Client) (*Client, error) {
	algorithms, err := t.algorithms()
	if err != nil {
		return nil, err
	}
	release, err := handshakes.acquire(ctx, t.addr())
	if err != nil {
		return nil, t.unreachable(err)
	}
	defer release()
	hosts, err := newHostChecker(t)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, t.opts.ConnectTimeout, errors.New("no answer within "+t.opts.ConnectTimeout.String()))
	defer cancel()
	transport, err := t.open(ctx, via)
	if err != nil {
		return nil, t.explain(ctx, err, nil)
	}

	keys := &keyring{target: t}
	defer func() { *keys = keyring{} }() // the connection keeps its config, which must not keep private keys
	wire := &link{ReadWriteCloser: transport}
	stop := context.AfterFunc(ctx, func() { _ = wire.Close() }) // ClientConfig.Timeout does not cover the handshake
	conn, channels, requests, err := ssh.NewClientConn(wire, hosts.name, &ssh.ClientConfig{
		Config:            ssh.Config{Ciphers: algorithms.Ciphers, MACs: algorithms.MACs, KeyExchanges: algorithms.KeyExchanges},
		User:              t.user,
		HostKeyCallback:   hosts.check,
		HostKeyAlgorithms: hosts.prefer(algorithms.HostKeys),
		Auth:              []ssh.AuthMethod{keys.method(ctx)},
	})
	expired := !stop()
	if err != nil {
		if proxy, ok := transport.(*proxyCommand); ok {
			err = proxy.blame(err)
		}
		return nil, t.explain(ctx, err, keys)
	}
	c := newClient(t, wire, via, conn, channels, requests)
	if expired {
		_ = c.Close()
		return nil, t.unreachable(context.Cause(ctx))
	}
	return c, nil
}

// open returns the bytes over which SSH will be spoken.
func (t *target) open(ctx context.Context, via *Client) (io.ReadWriteCloser, error) {
	if via != nil {
		return via.dialThrough(ctx, t.host, positive(t.port))
	}
	if t.config.get("proxycommand") != "" {
		return t.startProxy()
	}
	network := "tcp"
	if t.config.is("addressfamily", "inet") {
		network = "tcp4"
	} else if t.config.is("addressfamily", "inet6") {
		network = "tcp6"
	}
	return new(net.Dialer).DialContext(ctx, network, t.addr())
}

// explain classifies a failure to connect or log in.
func (t *target) explain(ctx context.Context, err error, keys *keyring) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	if ctx.Err() != nil {
		return t.unreachable(context.Cause(ctx))
	}
	if mismatch, ok := errors.AsType[*ssh.AlgorithmNegotiationError](err); ok {
		return newError(BadTarget, "%s and iris have no %s algorithm in common", t.alias, mismatch.What).
			withHint("update the host's SSH server, or permit more algorithms for it in ssh_config")
	}
	// The library gives these failures no types.
	text := strings.ToLower(err.Error())
	if keys != nil && slices.ContainsFunc([]string{"unable to authenticate", "too many authentication", "agent:"},
		func(sign string) bool { return strings.Contains(text, sign) }) {
		return keys.refused(err)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		err = op.Err
	}
	return t.unreachable(err)
}

func (t *target) unreachable(err error) *Error {
	return newError(Unreachable, "can't reach %s at %s: %w", t.alias, t.addr(), err).
		withHint("check the network and that the host is up; `%s` should work", t.sshCommand())
}

var handshakes turnstile

// turnstile admits maxHandshakes callers at a time for each address.
type turnstile struct {
	mu    sync.Mutex
	lanes map[string]*lane
}

type lane struct {
	slots chan struct{}
	users int
}

func (s *turnstile) acquire(ctx context.Context, addr string) (release func(), err error) {
	s.mu.Lock()
	if s.lanes == nil {
		s.lanes = map[string]*lane{}
	}
	l := s.lanes[addr]
	if l == nil {
		l = &lane{slots: make(chan struct{}, maxHandshakes)}
		s.lanes[addr] = l
	}
	l.users++
	s.mu.Unlock()

	leave := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(s.lanes, addr)
		}
	}
	select {
	case l.slots <- struct{}{}:
		return func() { <-l.slots; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, context.Cause(ctx)
	}
}
