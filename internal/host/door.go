package host

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/certs"
	"github.com/iris-teams/iris/pkg/tunnel"
)

const maxDoorConns = 64

// door is a team's HTTPS listener. It keeps serving an old certificate for as
// long as a process trusts no other.
type door struct {
	server  *httpd.Server
	port    int
	serving atomic.Pointer[certs.Certificate]
}

func (d *door) close() { _ = d.server.Close() }

// openDoor opens the link's door, if it should have one and has none. On a remote
// host that includes verifying the forward.
func (h *Hosts) openDoor(ctx context.Context, l *link, t config.Team) error {
	s, err := h.lock(ctx, l.name)
	if err != nil {
		return err
	}
	defer s.unlock()
	h.mu.Lock()
	open := l.door != nil
	h.mu.Unlock()
	if open || !h.DoorWanted(l.name) {
		return nil
	}
	listener, err := l.Listen(ctx, cmp.Or(t.ReverseMCPPort, l.heldPort))
	h.mu.Lock()
	if s.verifiedAt = ""; err == nil && t.IsRemote() {
		s.verifiedAt = l.place
	}
	h.mu.Unlock()
	if e, ok := errors.AsType[*tunnel.Error](err); ok && (e.Kind == tunnel.Exposed || e.Kind == tunnel.Unverified) {
		h.Verified(l.name, err)
	}
	if err != nil {
		return err
	}
	d := &door{port: listener.Addr().(*net.TCPAddr).Port}
	d.serving.Store(h.Certificate.Current())
	tls := h.requestClientCertificates(l.name, certs.ServerConfig(d.serving.Load))
	mcp, err := h.DoorHandler(l.name)
	if err != nil {
		_ = listener.Close()
		return err
	}
	d.server = httpd.Serve(listener, httpd.Options{Handler: h.refuseIfMoved(l, h.translateBindings(l, mcp)), TLS: tls, MaxConns: maxDoorConns, Log: h.Log})
	h.mu.Lock()
	wanted := h.DoorWanted(l.name) // a withdrawal meanwhile has found no door to close
	if wanted {
		l.door = d
	}
	h.mu.Unlock()
	if !wanted {
		d.close()
		return nil
	}
	if !t.IsRemote() {
		return nil
	}
	h.Verified(l.name, nil)
	return h.Certificate.Pin(l.name, false)
}

// moved reports whether the config has put the link's team on another host since the
// link was made.
func (h *Hosts) moved(l *link) bool { return h.Config().Teams[l.name].Place() != l.place }

// refuseIfMoved aborts the requests from a host that the team has left. Otherwise
// the old host could use the rights of the new one until its door is closed.
func (h *Hosts) refuseIfMoved(l *link, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h.moved(l) {
			panic(http.ErrAbortHandler)
		}
		next.ServeHTTP(w, r)
	})
}

// DoorWanted reports whether a team's processes should have a door now.
func (h *Hosts) DoorWanted(name string) bool {
	t, ok := h.Config().Teams[name]
	return ok && t.HasDoor() && !h.Trust.TeamAccess(name).Disabled
}

// DoorPort returns the port of a team's open door, on its own host, or 0.
func (h *Hosts) DoorPort(name string) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.slots[name]; s != nil && s.link != nil && s.link.door != nil && s.link.Err() == nil {
		return s.link.door.port
	}
	return 0
}

// CloseUnwantedDoors is called after the config or a team's access has changed. It
// closes the doors of teams that should have none or have moved. It also closes the
// kept links, so that the next wake connects afresh.
func (h *Hosts) CloseUnwantedDoors() {
	var unwanted []*door
	h.mu.Lock()
	for l := range h.links() {
		if l.door != nil && (!h.DoorWanted(l.name) || h.moved(l)) {
			unwanted, l.door = append(unwanted, l.door), nil
		}
	}
	h.mu.Unlock()
	for _, d := range unwanted {
		d.close()
	}
	h.closeKeptLinks()
}

// addUnattached tells the door the bindings of a detached process that is not
// attached yet, and may call before it is.
func (h *Hosts) addUnattached(l *link, bindings []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, hash := range bindings {
		if l.bindings[hash] == nil {
			l.bindings[hash] = nil
		}
	}
}

// translateBindings lets detached processes call the door. Such a process goes on
// presenting the binding that it was handed, even after a restart of the daemon, and
// only a hash of that is stored. The header is replaced with the binding of the
// present attachment.
//
// A request from a process that is not attached yet is aborted, as if the door were
// closed, so that it does not count as a violation.
func (h *Hosts) translateBindings(l *link, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		presented := r.Header[BindingHeader]
		if len(presented) == 1 {
			key := hash(presented[0])
			h.mu.Lock()
			p, known := l.bindings[key]
			h.mu.Unlock()
			switch {
			case !known:
			case p == nil:
				panic(http.ErrAbortHandler)
			default:
				if presented[0] = p.binding; !p.accepted.Load() {
					w = &acceptedWriter{ResponseWriter: w, accepted: &p.accepted}
				}
			}
		}
		next.ServeHTTP(w, r)
	})
}

// acceptedWriter sets accepted if the response has a status below 300.
type acceptedWriter struct {
	http.ResponseWriter
	accepted *atomic.Bool
	begun    bool
}

func (a *acceptedWriter) WriteHeader(status int) {
	if !a.begun && status < http.StatusMultipleChoices {
		a.accepted.Store(true)
	}
	a.begun = true
	a.ResponseWriter.WriteHeader(status)
}

func (a *acceptedWriter) Write(p []byte) (int, error) {
	if !a.begun {
		a.WriteHeader(http.StatusOK)
	}
	return a.ResponseWriter.Write(p)
}

func (a *acceptedWriter) Flush()                      { _ = http.NewResponseController(a.ResponseWriter).Flush() }
func (a *acceptedWriter) Unwrap() http.ResponseWriter { return a.ResponseWriter }
