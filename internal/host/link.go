package host

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/httpd"
	"github.com/iris-teams/iris/pkg/certs"
	"github.com/iris-teams/iris/pkg/tunnel"
)

const maxDoorConns = 64

// link is one team's connection to its host.
type link struct {
	shell
	name    string
	place   string
	route   route
	errands chan struct{}
	users   int
	door    *door
}

// route is the part of a team's config that its link was made from.
type route struct {
	remote  string
	options config.RemoteOptions
	port    int
}

func routeOf(t config.Team) route { return route{t.Remote, t.RemoteOptions, t.ReverseMCPPort} }

// errand runs a short script beside the link's processes.
func (l *link) errand(ctx context.Context, script string) (string, error) {
	select {
	case l.errands <- struct{}{}:
		defer func() { <-l.errands }()
		return run(ctx, l, script)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// door is a team's HTTPS listener. It keeps serving an old certificate for as
// long as a process trusts no other.
type door struct {
	server  *httpd.Server
	port    int
	serving atomic.Pointer[certs.Certificate]
}

func (d *door) close() { _ = d.server.Close() }

// openDoor needs the team's turn.
func (h *Hosts) openDoor(ctx context.Context, l *link, t config.Team) error {
	h.mu.Lock()
	open := l.door != nil
	h.mu.Unlock()
	if open || !h.DoorWanted(l.name) {
		return nil
	}
	listener, err := l.Listen(ctx, t.ReverseMCPPort)
	if e, ok := errors.AsType[*tunnel.Error](err); ok && (e.Kind == tunnel.Exposed || e.Kind == tunnel.Unverified) {
		h.Verified(l.name, err)
	}
	if err != nil {
		return err
	}
	d := &door{port: listener.Addr().(*net.TCPAddr).Port}
	d.serving.Store(h.Certificate.Current())
	tls := certs.ServerConfig(d.serving.Load)
	d.server = httpd.Serve(listener, httpd.Options{Handler: h.whileInPlace(l, h.Door(l.name)), TLS: tls, MaxConns: maxDoorConns, Log: h.Log})
	h.mu.Lock()
	l.door = d
	h.mu.Unlock()
	if !t.IsRemote() {
		return nil
	}
	h.Verified(l.name, nil)
	return h.Certificate.Pin(l.name, false)
}

// moved reports a link to a host that the config no longer has the team on.
func (h *Hosts) moved(l *link) bool { return h.Config().Teams[l.name].Place() != l.place }

// whileInPlace keeps a team's old host from using the rights of its new one in
// the moment before its door is closed.
func (h *Hosts) whileInPlace(l *link, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h.moved(l) {
			panic(http.ErrAbortHandler)
		}
		next.ServeHTTP(w, r)
	})
}

// advanceCertificate moves a door to the current certificate once every
// process behind it trusts that. It needs h.mu.
func (h *Hosts) advanceCertificate(d *door) {
	current := h.Certificate.Current()
	if d == nil || d.serving.Load() == current {
		return
	}
	for p := range h.processes {
		if p.door == d && !slices.Contains(p.trusts, current) {
			return
		}
	}
	d.serving.Store(current)
}

// reapLeftovers ends the team's processes that an earlier run or a lost link
// left behind. It needs the team's turn.
func (h *Hosts) reapLeftovers(ctx context.Context, l *link) error {
	var recorded []string
	if err := h.DB.SelectContext(ctx, &recorded, `SELECT handle FROM processes WHERE team = ? AND place = ?`, l.name, l.place); err != nil {
		return err
	}
	h.mu.Lock()
	for p := range h.processes {
		if p.link.Err() == nil {
			recorded = slices.DeleteFunc(recorded, func(record string) bool { return record == p.record })
		}
	}
	h.mu.Unlock()
	for _, record := range recorded {
		if err := h.reap(ctx, l, record); err != nil {
			return err
		}
	}
	return nil
}

// reap ends a recorded process, if it is still that process, and forgets it.
func (h *Hosts) reap(ctx context.Context, l *link, record string) error {
	if handle, ok := parseHandle(record); ok {
		if _, err := l.errand(ctx, reapScript(handle)); err != nil {
			return err
		}
	}
	h.forget(l.name, record)
	return nil
}

func (h *Hosts) forget(name, record string) {
	if _, err := h.DB.Exec(`DELETE FROM processes WHERE team = ? AND handle = ?`, name, record); err != nil {
		h.Log.Error().Str("team", name).Err(err).Msg("an ended process is still on record")
	}
}
