package httpd

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestHandoffServesByNameUntilClosed(t *testing.T) {
	h := NewHandoff()
	var running sync.WaitGroup
	running.Go(func() {
		h.Run(func(name string) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, name) })
		})
	})
	serve := func(name string) (net.Listener, *Server, error) {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		testbed.Must(t, err)
		s, err := h.Serve(name, l, func(handler http.Handler) Options { return Options{Handler: handler, MaxConns: 1} })
		return l, s, err
	}
	l, server, err := serve("first")
	testbed.Must(t, err)
	defer func() { _ = server.Close() }()
	h.Close()
	running.Wait()

	resp, err := http.Get("http://" + l.Addr().String())
	testbed.Must(t, err)
	defer func() { _ = resp.Body.Close() }()
	if body, _ := io.ReadAll(resp.Body); string(body) != "first" {
		t.Errorf("got %q", body)
	}
	l, _, err = serve("late")
	if !errors.Is(err, net.ErrClosed) || !errors.Is(l.Close(), net.ErrClosed) {
		t.Errorf("a listener after Close gave %v, or was left open", err)
	}
}
