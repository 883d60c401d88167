package door

import (
	"net"
	"net/http"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/certs"
)

const maxConns = 64

// Door is a team's HTTPS listener. It keeps serving an old certificate for as long as a
// Client trusts no other.
type Door struct {
	server  *httpd.Server
	port    int
	serving atomic.Pointer[certs.Certificate]
}

// Close drops the listener and its connections. It may wait for the host, and does
// nothing if d is nil.
func (d *Door) Close() {
	if d != nil {
		_ = d.server.Close()
	}
}

// Site is where a team's doors open, one after another, during one connection to its host.
type Site struct {
	doors *Doors
	team  string
	place string

	// Guarded by Doors.mu.
	door *Door
	// detached has the detached processes by the hashes of their bindings, with nil for
	// one that is yet to be attached to.
	detached map[string]*Client
}

// NewSite returns a Site with no door. place is the team's Place when it connected.
func (ds *Doors) NewSite(team, place string) *Site {
	return &Site{doors: ds, team: team, place: place, detached: map[string]*Client{}}
}

// Open serves a listener that only the team's host can reach. It closes the listener
// instead if it fails, or if the door is no longer wanted.
func (s *Site) Open(l net.Listener) (opened bool, err error) {
	ds := s.doors
	handler, err := ds.Handler(s.team)
	if err != nil {
		_ = l.Close()
		return false, err
	}
	d := &Door{port: l.Addr().(*net.TCPAddr).Port}
	d.serving.Store(ds.Certificate.Current())
	d.server = httpd.Serve(l, httpd.Options{
		Handler:  s.refuseIfMoved(s.translateBindings(handler)),
		TLS:      s.requestClientCertificates(certs.ServerConfig(d.serving.Load)),
		MaxConns: maxConns,
		Log:      ds.Log,
	})
	ds.mu.Lock()
	wanted := ds.Wanted(s.team) // a withdrawal meanwhile has found no door to close
	if wanted {
		s.door = d
	}
	ds.mu.Unlock()
	if !wanted {
		d.Close()
	}
	return wanted, nil
}

// TakeDoor leaves the Site with no door, and returns the one that it had, or nil. The
// caller must close that, and should first let go of its own locks.
func (s *Site) TakeDoor() *Door {
	s.doors.mu.Lock()
	defer s.doors.mu.Unlock()
	d := s.door
	s.door = nil
	return d
}

// Port returns the port of the open door, on the team's host, or 0.
func (s *Site) Port() int {
	s.doors.mu.Lock()
	defer s.doors.mu.Unlock()
	if s.door == nil {
		return 0
	}
	return s.door.port
}

// Moved reports whether the config has put the team on another host since it connected.
func (s *Site) Moved() bool { return s.doors.Config().Teams[s.team].Place() != s.place }

// refuseIfMoved aborts the requests from a host that the team has left. Otherwise
// the old host could use the rights of the new one until its door is closed.
func (s *Site) refuseIfMoved(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.Moved() {
			panic(http.ErrAbortHandler)
		}
		next.ServeHTTP(w, r)
	})
}

// Expect notes a detached process that is not attached yet, and may call before it is.
func (s *Site) Expect(given Given) {
	s.doors.mu.Lock()
	defer s.doors.mu.Unlock()
	for _, hashed := range given.Bindings {
		if _, known := s.detached[hashed]; !known {
			s.detached[hashed] = nil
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
func (s *Site) translateBindings(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		presented := r.Header[trust.BindingHeader]
		if len(presented) == 1 {
			hashed := hash(presented[0])
			s.doors.mu.Lock()
			c, known := s.detached[hashed]
			s.doors.mu.Unlock()
			switch {
			case !known:
			case c == nil:
				panic(http.ErrAbortHandler)
			default:
				presented[0] = c.binding.ID
				if !c.accepted.Load() {
					w = &acceptedWriter{ResponseWriter: w, accepted: &c.accepted}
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
