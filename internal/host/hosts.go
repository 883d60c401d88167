// Package host runs Claude for a team, on this machine or over SSH, and opens
// the team's door where that Claude can reach it.
package host

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// TeamVariable is set, to the team's name, for every Claude that iris starts.
const TeamVariable = "IRIS_TEAM"

// sshd allows ten sessions on a connection. Two are kept for the short scripts
// that end processes and look at paths.
const (
	MaxRemoteProcesses = 8
	maxErrands         = 2
)

// Options are what Hosts needs.
type Options struct {
	Config      func() *config.Config
	DB          *sqlx.DB
	Trust       *trust.Registry
	Certificate *trust.Certificate
	Log         zerolog.Logger
	// Door returns what a team's door serves.
	Door func(team string) http.Handler
	// Blocked says why a door would refuse a chain whose credentials are good.
	Blocked func(access.Chain) error
	// Verified hears the outcome of each check of a forward's address.
	Verified func(team string, failure error)
}

// Hosts implements team.Host. It keeps one link per team, for as long as the
// team has a process.
type Hosts struct {
	Options
	agentSocket atomic.Value // string

	mu        sync.Mutex // also guards each link's users and door
	slots     map[string]*slot
	processes map[*process]bool
}

// slot serialises the setting up of one team's link and door.
type slot struct {
	turn chan struct{}
	link *link
}

// New returns Hosts with no connection open.
func New(o Options) *Hosts {
	h := &Hosts{Options: o, slots: map[string]*slot{}, processes: map[*process]bool{}}
	h.agentSocket.Store("")
	return h
}

// UseAgent names the SSH agent for later connections. The one that the daemon
// was started with may be long gone.
func (h *Hosts) UseAgent(socket string) { h.agentSocket.Store(socket) }

// DoorWanted reports whether a team's processes should have a door now.
func (h *Hosts) DoorWanted(name string) bool {
	t, ok := h.Config().Teams[name]
	return ok && t.HasDoor() && !h.Trust.Standing(name).Disabled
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

// HasDoor reports whether the process with that binding was given a door.
func (h *Hosts) HasDoor(binding string) bool {
	p := h.bound(binding)
	return p != nil && p.door != nil
}

// Waking reports whether a wake is waiting on the process with that binding.
func (h *Hosts) Waking(binding string) bool {
	p := h.bound(binding)
	return p != nil && !p.ready.Load()
}

func (h *Hosts) bound(binding string) *process {
	h.mu.Lock()
	defer h.mu.Unlock()
	for p := range h.processes {
		if p.binding == binding {
			return p
		}
	}
	return nil
}

// CloseUnwantedDoors follows a change to the config or to a team's standing.
func (h *Hosts) CloseUnwantedDoors() {
	var unwanted []*door
	h.mu.Lock()
	for p := range h.processes {
		if l := p.link; l.door != nil && (!h.DoorWanted(l.name) || h.moved(l)) {
			unwanted, l.door = append(unwanted, l.door), nil
		}
	}
	h.mu.Unlock()
	for _, d := range unwanted {
		d.close()
	}
}

// LocalTeam returns the team whose local Claude has the given process id.
func (h *Hosts) LocalTeam(pid int) (string, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for p := range h.processes {
		if !p.team.IsRemote() && p.handle.pid == pid {
			return p.link.name, true
		}
	}
	return "", false
}

// Inside reports whether path lies in an awake team's folder, on its own host.
// A path that Claude might read differently from the host's shell does not.
func (h *Hosts) Inside(ctx context.Context, name, path string) bool {
	if path != strings.TrimSpace(path) || strings.HasPrefix(path, "~") || strings.ContainsAny(path, "\\\ufeff") ||
		strings.ContainsFunc(path, unicode.IsControl) || strings.Contains("/"+path+"/", "/../") {
		return false
	}
	var l *link
	h.mu.Lock()
	if s := h.slots[name]; s != nil {
		l = s.link
	}
	h.mu.Unlock()
	if l == nil {
		return false
	}
	// Claude tries other Unicode spellings of a name that it can't find.
	ascii := !strings.ContainsFunc(path, func(r rune) bool { return r > unicode.MaxASCII })
	_, err := l.errand(ctx, insideScript(h.Config().Teams[name], cmp.Or(path, "."), ascii))
	return err == nil
}

// acquire returns the team's link, with its door open if it should have one.
// release must follow. The link is returned even if only the door failed.
func (h *Hosts) acquire(ctx context.Context, name string, t config.Team) (*link, error) {
	h.mu.Lock()
	s := h.slots[name]
	if s == nil {
		s = &slot{turn: make(chan struct{}, 1)}
		h.slots[name] = s
	}
	h.mu.Unlock()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}

	h.mu.Lock()
	l := s.link
	if l != nil && l.Err() == nil && reflect.DeepEqual(l.route, routeOf(t)) {
		l.users++
	} else {
		l = nil
	}
	h.mu.Unlock()
	if l == nil {
		sh, err := connect(ctx, t, h.agentSocket.Load().(string))
		if err != nil {
			return nil, err
		}
		l = &link{shell: sh, name: name, place: t.Place(), route: routeOf(t), users: 1, errands: make(chan struct{}, maxErrands)}
		h.mu.Lock()
		s.link = l
		h.mu.Unlock()
	}
	if err := h.reapLeftovers(ctx, l); err != nil {
		return l, err
	}
	return l, h.openDoor(ctx, l, t)
}

func (h *Hosts) release(l *link) {
	h.mu.Lock()
	l.users--
	last, d := l.users == 0, l.door
	if last {
		l.door = nil
		if s := h.slots[l.name]; s.link == l {
			s.link = nil
		}
	}
	h.mu.Unlock()
	if last {
		_ = l.Close() // first, so that nothing below waits on a dead host
		if d != nil {
			d.close()
		}
	}
}

// failure puts the team's name on an error from its host, and hides the cause
// from other teams.
func failure(name string, err error) error {
	if errors.Is(err, context.DeadlineExceeded) && problem.Hint(err) == "" {
		err = &lostError{"the host did not answer in time", "check the host and the network, or raise settings.spawnTimeout"}
	}
	kind := problem.KindOf(err)
	if kind == problem.Internal {
		kind = problem.Failed
	}
	public := "%s could not be woken; the operator can see why"
	if e, ok := errors.AsType[*tunnel.Error](err); ok && e.Temporary() {
		public = "the host of %s cannot be reached"
	}
	return problem.Private(kind, "%s: %w", name, err).Saying(public, name)
}

// lostError is a host that has stopped answering, and may come back.
type lostError struct{ cause, hint string }

func (e *lostError) Error() string   { return e.cause }
func (e *lostError) Hint() string    { return e.hint }
func (e *lostError) Temporary() bool { return true }
