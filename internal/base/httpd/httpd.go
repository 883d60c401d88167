// Package httpd serves HTTP with a bound on everything that a peer controls.
package httpd

import (
	"context"
	"crypto/tls"
	"log"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

const (
	writeTimeout = 30 * time.Second
	// When the server is full, a connection that has not authenticated may be dropped.
	// It has firstReplyGrace to send something that gets a reply, such as a TLS hello,
	// and authGrace in all to show credentials.
	firstReplyGrace = 250 * time.Millisecond
	authGrace       = time.Second
)

// Options configure a Server.
type Options struct {
	Handler  http.Handler
	TLS      *tls.Config // nil serves plain HTTP
	MaxConns int
	Log      zerolog.Logger
}

// Server is one listener's HTTP/1.1 server.
type Server struct {
	net.Listener
	http     *http.Server
	maxConns int
	serving  sync.WaitGroup

	mu    sync.Mutex
	conns []*conn // oldest first
}

// Serve takes over l until Close.
func Serve(l net.Listener, o Options) *Server {
	s := &Server{Listener: l, maxConns: o.MaxConns}
	s.http = &http.Server{
		Handler:           o.Handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		// Longer than clients keep idle connections, so that none sends a request on a
		// connection that is closing.
		IdleTimeout:    10 * time.Minute,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       log.New(debugWriter{o.Log}, "", 0),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, unwrap(c))
		},
		ConnState: func(c net.Conn, state http.ConnState) { unwrap(c).idle.Store(state == http.StateIdle) },
	}
	var accepting net.Listener = s
	if o.TLS != nil {
		accepting = tls.NewListener(s, o.TLS)
	}
	s.serving.Go(func() { _ = s.http.Serve(listener{accepting, l}) })
	return s
}

// Serves reports whether a request came to this Server.
func (s *Server) Serves(r *http.Request) bool {
	return r.Context().Value(http.ServerContextKey) == s.http
}

// listener accepts through the Server, and closes the listener beneath it.
type listener struct {
	net.Listener
	beneath net.Listener
}

func (l listener) Close() error { return l.beneath.Close() }

// Accept returns the next connection. If the server is full, it drops one that has
// not authenticated in time, and waits for that if need be. Unauthenticated peers
// can therefore delay a real caller, but cannot lock it out.
func (s *Server) Accept() (net.Conn, error) {
	for {
		raw, err := s.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: raw, server: s}
		victim, admitted := s.admit(c)
		for ; !admitted; victim, admitted = s.admit(c) {
			time.Sleep(firstReplyGrace / 25)
		}
		if victim != nil {
			_ = victim.Close()
		}
		if victim != c {
			return c, nil
		}
	}
}

// admit adds c unless it must wait, and returns the connection to drop for it.
func (s *Server) admit(c *conn) (victim *conn, admitted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.maxConns {
		if victim = s.expendable(c); victim == nil {
			return nil, false
		}
	}
	c.admitted, s.conns = time.Now(), append(s.conns, c)
	return victim, true
}

// expendable picks the connection to drop from a full server: an unauthenticated one
// that is overdue, or else an idle one, or else the newcomer. It returns nil if an
// unauthenticated one still has time.
func (s *Server) expendable(newcomer *conn) *conn {
	if i := slices.IndexFunc(s.conns, (*conn).overdue); i >= 0 {
		return s.conns[i]
	}
	if slices.ContainsFunc(s.conns, func(c *conn) bool { return !c.authenticated.Load() }) {
		return nil
	}
	if i := slices.IndexFunc(s.conns, func(c *conn) bool { return c.idle.Load() }); i >= 0 {
		return s.conns[i]
	}
	return newcomer
}

// Drain stops listening, and gives open requests until ctx ends to finish.
func (s *Server) Drain(ctx context.Context) {
	_ = s.http.Shutdown(ctx)
	_ = s.Close()
}

// Close drops the listener and every connection, hijacked ones too.
func (s *Server) Close() error {
	s.mu.Lock()
	conns := slices.Clone(s.conns)
	s.mu.Unlock()
	// Close the raw connections first. Closing a TLS connection sends an alert, which
	// would block on a dead peer.
	for _, c := range conns {
		_ = c.Close()
	}
	err := s.http.Close()
	s.serving.Wait()
	return err
}

type connKey struct{}

type conn struct {
	net.Conn
	server                        *Server
	admitted                      time.Time
	answered, authenticated, idle atomic.Bool
}

func (c *conn) overdue() bool {
	age := time.Since(c.admitted)
	return !c.authenticated.Load() && (age >= authGrace || (age >= firstReplyGrace && !c.answered.Load()))
}

func unwrap(c net.Conn) *conn {
	if t, ok := c.(*tls.Conn); ok {
		c = t.NetConn()
	}
	return c.(*conn)
}

// Write bounds each write, where http.Server could only bound a whole answer.
func (c *conn) Write(p []byte) (int, error) {
	c.answered.Store(true)
	_ = c.SetWriteDeadline(time.Now().Add(writeTimeout))
	return c.Conn.Write(p)
}

func (c *conn) Close() error {
	s := c.server
	s.mu.Lock()
	s.conns = slices.DeleteFunc(s.conns, func(other *conn) bool { return other == c })
	s.mu.Unlock()
	return c.Conn.Close()
}

// MarkAuthenticated notes that the request's connection has shown good credentials,
// so that it is not dropped to make room while it is busy.
func MarkAuthenticated(r *http.Request) {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok {
		c.authenticated.Store(true)
	}
}

// Conn returns the connection that carried the request, or nil.
func Conn(r *http.Request) net.Conn {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok {
		return c.Conn
	}
	return nil
}

// debugWriter keeps failed handshakes, which anyone can cause, out of the
// normal log.
type debugWriter struct{ log zerolog.Logger }

func (w debugWriter) Write(p []byte) (int, error) {
	level, text := zerolog.DebugLevel, strings.TrimSpace(string(p))
	if strings.HasPrefix(text, "http: panic") {
		level = zerolog.ErrorLevel
	}
	w.log.WithLevel(level).Str("error", text).Msg("http server")
	return len(p), nil
}
