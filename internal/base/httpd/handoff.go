package httpd

import (
	"net"
	"net/http"
)

// A Handoff carries listeners from the code that opens them to the code that has
// their handlers. A handler may well depend on what opens its listener: a call at
// one team's door can wake a second team, which opens that team's door. With a
// Handoff, the opener is built first and never refers to the handler.
type Handoff struct {
	opened chan openedListener
	closed chan struct{}
}

type openedListener struct {
	name  string
	serve func(http.Handler)
}

// NewHandoff returns a Handoff. Its Serve waits until Run has been started.
func NewHandoff() *Handoff {
	return &Handoff{opened: make(chan openedListener), closed: make(chan struct{})}
}

// Serve has Run serve l, and returns the Server. options is given the handler that
// Run has for name. After Close, Serve closes l and returns net.ErrClosed.
func (h *Handoff) Serve(name string, l net.Listener, options func(http.Handler) Options) (*Server, error) {
	server := make(chan *Server, 1)
	select {
	case h.opened <- openedListener{name, func(handler http.Handler) { server <- Serve(l, options(handler)) }}:
		return <-server, nil
	case <-h.closed:
		_ = l.Close()
		return nil, net.ErrClosed
	}
}

// Run serves each listener that is handed over, until Close. The Servers belong to
// the callers of Serve, and outlast Run.
func (h *Handoff) Run(handlerOf func(name string) http.Handler) {
	for {
		select {
		case l := <-h.opened:
			l.serve(handlerOf(l.name))
		case <-h.closed:
			return
		}
	}
}

// Close makes Run return. Call it once.
func (h *Handoff) Close() { close(h.closed) }
