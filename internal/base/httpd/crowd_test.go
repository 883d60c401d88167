package httpd

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// backlog is a listener of pipes, which wait their turn as sockets do.
type backlog struct {
	net.Listener
	queue  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (b *backlog) Close() error { b.once.Do(func() { close(b.closed) }); return nil }

func (b *backlog) Accept() (net.Conn, error) {
	select {
	case c := <-b.queue:
		return c, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *backlog) dial() net.Conn {
	near, far := net.Pipe()
	b.queue <- far
	return near
}

func TestFaultStrangersCannotCrowdOutASlowCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &backlog{queue: make(chan net.Conn, 1000), closed: make(chan struct{})}
		s := Serve(l, Options{MaxConns: 8, Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { MarkAuthenticated(r) })})
		defer func() { _ = s.Close() }()
		var caller net.Conn
		for i := range 200 {
			if c := l.dial(); i == 100 {
				caller = c
			}
		}
		call := func() {
			t.Helper()
			_, _ = io.WriteString(caller, "GET / HTTP/1.1\r\n") // returns once its turn has come
			time.Sleep(firstReplyGrace / 2)
			_, _ = io.WriteString(caller, "Host: door\r\n\r\n")
			resp, err := http.ReadResponse(bufio.NewReader(caller), nil)
			if err != nil {
				t.Fatal(err)
			}
			_ = resp.Body.Close()
		}
		call()
		time.Sleep(30 * firstReplyGrace)
		call()
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(l.queue) > 0 || len(s.conns) > 8 {
			t.Fatalf("%d connections wait, and %d are open", len(l.queue), len(s.conns))
		}
	})
}
