package tunnel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/iris-teams/iris/internal/base/lookup"
	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/waits"
)

// system decides which remedies apply. Tests change it.
var system = runtime.GOOS

var errQuestion = errors.New("the host asked a question")

// handshake is one attempt to log in to one host. As in ssh, ConnectTimeout
// covers it as far as the host's key. What follows may need a person, to touch
// a key or to open a link, and has waits.Longest.
type handshake struct {
	*target
	ctx  context.Context
	keys *keyring

	nextKey     int
	interactive bool // keyboard-interactive has been tried
	keyAccepted bool // the host took a key, and wants more
	banner      string
	urlWait     *waits.Wait // begun when the host sent a URL for the user to open
}

func (t *target) login(ctx context.Context, via *Client, keys *keyring) (*Client, error) {
	algorithms, err := t.algorithms()
	if err != nil {
		return nil, err
	}
	free, err := handshakes.acquire(ctx, t.addr())
	if err != nil {
		return nil, t.unreachable(err)
	}
	defer free()
	hosts, err := newHostChecker(t)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	giveUpAfter := func(d time.Duration) *time.Timer {
		return time.AfterFunc(d, func() { cancel(errors.New("no answer within " + d.String())) })
	}
	connecting := giveUpAfter(t.opts.ConnectTimeout)
	h := &handshake{target: t, ctx: ctx, keys: keys}
	starting := t.beginSlowStart(ctx)
	defer func() {
		connecting.Stop()
		starting.End()
		h.urlWait.End()
		keys.inAgent, keys.offered = nil, nil // the connection keeps its config, which must not keep private keys
	}()
	transport, err := t.open(ctx, via, starting)
	if err != nil {
		return nil, h.explain(err)
	}
	if conn, ok := transport.(*net.TCPConn); ok {
		hosts.loopback = conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback()
	}

	wire := &wireConn{ReadWriteCloser: transport, didRead: make(chan struct{}, 1)}
	stop := context.AfterFunc(ctx, func() { _ = wire.Close() }) // ClientConfig.Timeout does not cover the handshake
	var loggingIn bool
	var hostKey string
	conn, channels, requests, err := ssh.NewClientConn(wire, hosts.name, &ssh.ClientConfig{
		Config:            ssh.Config{Ciphers: algorithms.Ciphers, MACs: algorithms.MACs, KeyExchanges: algorithms.KeyExchanges},
		User:              t.user,
		HostKeyAlgorithms: hosts.prefer(algorithms.HostKeys),
		HostKeyCallback: func(name string, addr net.Addr, key ssh.PublicKey) error {
			if !loggingIn {
				loggingIn, hostKey = true, ssh.FingerprintSHA256(key)
				connecting.Stop()
				starting.End()
				timer := giveUpAfter(waits.Longest)
				context.AfterFunc(ctx, func() { timer.Stop() })
			}
			if err := hosts.check(name, addr, key); err != nil || !t.keyOnly {
				return err
			}
			return errKeyChecked
		},
		BannerCallback: h.onBanner,
		AuthCallback:   h.nextMethod,
	})
	expired := !stop()
	if err != nil {
		if proxy, ok := transport.(*proxyCommand); ok {
			err = proxy.withStderr(err)
		}
		return nil, h.explain(err)
	}
	c := newClient(t, wire, via, conn, channels, requests)
	c.peer.HostKey = hostKey
	if expired {
		_ = c.Close()
		return nil, t.unreachable(context.Cause(ctx))
	}
	return c, nil
}

// beginSlowStart registers a wait, for the user to see, if the settings suggest that
// connecting is slow. Otherwise it returns nil.
func (t *target) beginSlowStart(ctx context.Context) *waits.Wait {
	if t.opts.ConnectTimeout <= defaultConnectTimeout || t.config.get("proxycommand") == "" && t.config.get("connecttimeout") == "" {
		return nil
	}
	return waits.Begin(ctx, "waiting for "+t.alias+" to answer")
}

// open returns the transport: a channel through the jump host, a ProxyCommand, or a
// TCP connection. starting may be nil.
func (t *target) open(ctx context.Context, via *Client, starting *waits.Wait) (io.ReadWriteCloser, error) {
	if via = cmp.Or(via, t.openJump); via != nil {
		return via.dialThrough(ctx, t.host, positive(t.port))
	}
	if t.config.get("proxycommand") != "" {
		return t.startProxy(func(lastLine string) {
			if starting != nil && lastLine != "" {
				starting.Say("waiting for " + t.alias + " to answer; its ProxyCommand says" + lastLine)
			}
		})
	}
	network := "tcp"
	if t.config.is("addressfamily", "inet") {
		network = "tcp4"
	} else if t.config.is("addressfamily", "inet6") {
		network = "tcp6"
	}
	return t.checkAddress(lookup.Dial(ctx, network, cmp.Or(t.fixedAddress, t.addr())))
}

// onBanner handles text that the host sends during the login. A URL in it may be
// where a person has to confirm the login, so it is kept, and shown to the user if
// the login stalls.
func (h *handshake) onBanner(text string) error {
	text = strings.Join(strings.Fields(text), " ")
	at := max(strings.LastIndex(text, "https://"), strings.LastIndex(text, "http://"))
	if at < 0 {
		return nil
	}
	h.banner = plain.Cut(strings.ToValidUTF8(text[max(0, at-150):], ""), 450, "...")
	previous := h.urlWait
	h.urlWait = waits.Begin(h.ctx, "waiting to log in to "+h.alias+", which says: "+h.banner)
	previous.End()
	return nil
}

// nextMethod chooses what to try after each refusal. Keys are read only now,
// when the host is trusted.
func (h *handshake) nextMethod(state *ssh.ClientAuthContext) (ssh.AuthMethod, error) {
	h.keyAccepted = slices.Contains(state.PartialSuccessMethods, "publickey")
	takesKeys := slices.Contains(state.AllowedMethods, "publickey")
	if takesKeys && !h.keys.asked {
		h.keys.load(h.ctx)
	}
	if takesKeys && h.nextKey < len(h.keys.offered) {
		h.nextKey++
		return h.keys.method(h.nextKey - 1), nil
	}
	// Some hosts require keyboard-interactive and then ask no questions. It is skipped
	// if a ControlMaster is open, because it may send a push notification to the
	// user's phone.
	if slices.Contains(state.AllowedMethods, "keyboard-interactive") && (h.keyAccepted || !takesKeys) && !h.interactive &&
		!h.config.is("kbdinteractiveauthentication", "no") && !h.hasMaster(h.ctx) {
		h.interactive = true
		return ssh.KeyboardInteractive(func(_, instruction string, questions []string, _ []bool) ([]string, error) {
			if len(questions) > 0 {
				return nil, errQuestion
			}
			return nil, h.onBanner(instruction)
		}), nil
	}
	return nil, nil
}

// explain classifies a failure to connect or log in.
func (h *handshake) explain(err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	e := h.classify(err)
	if h.banner != "" {
		e.cause = fmt.Errorf("%w; the host said: %s", e.cause, h.banner)
	}
	return e
}

func (h *handshake) classify(err error) *Error {
	if h.ctx.Err() != nil {
		return h.unreachable(context.Cause(h.ctx))
	}
	if mismatch, ok := errors.AsType[*ssh.AlgorithmNegotiationError](err); ok {
		return newError(BadTarget, "%s and iris have no %s algorithm in common", h.alias, mismatch.What).
			withHint("permit more algorithms on the host or in ssh_config, or %s", h.masterAdvice())
	}
	// The library gives these failures no types.
	text := strings.ToLower(err.Error())
	refused := errors.Is(err, errQuestion) || slices.ContainsFunc([]string{"unable to authenticate", "too many authentication", "agent:"},
		func(sign string) bool { return strings.Contains(text, sign) })
	switch {
	case refused && h.keyAccepted:
		return newError(AuthFailed, "can't log in as %s@%s: the host accepted a key, and wants a second factor", h.user, h.alias).
			withHint("%s", h.masterAdvice())
	case refused:
		return h.keys.refused(err)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		err = op.Err
	}
	return h.unreachable(err)
}

func (t *target) unreachable(err error) *Error {
	where := t.addr()
	if t.alias != t.host {
		where = t.alias + " at " + where
	}
	e := newError(Unreachable, "can't reach %s: %w", where, err).
		withHint("check the network and that the host is up; `%s` should work", t.sshCommand())
	if system == "darwin" && errors.Is(err, syscall.EHOSTUNREACH) {
		e.hint += "; if it does, allow iris under System Settings > Privacy & Security > Local Network, or start the daemon from a terminal and not as a service"
	}
	return e
}
