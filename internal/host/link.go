package host

import (
	"context"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/script"
)

// link is one team's connection to its host, with the further ones that its scripts need.
type link struct {
	shell
	waits        *waits.List
	slot         *teamSlot
	name         string
	place        string
	route        route
	longScripts  turns
	jobScripts   turns
	shortScripts turns
	users        int
	site         *door.Site
	detachedPort int                     // the door's port that detached processes still use; guarded by the slot's lock
	expiry       *time.Timer             // set while it is kept, with no users
	spare        atomic.Pointer[channel] // see reusable
}

// route is the part of a team's config that its link was made from.
type route struct {
	remote  string
	options config.RemoteOptions
	port    int
}

func routeOf(t config.Team) route { return route{t.Remote, t.RemoteOptions, t.ReverseMCPPort} }

// prepare returns the channel that reusable began, or a new one. Starting a script on it
// may take a further login, whose waits for a person are listed under the team.
func (l *link) prepare() channel {
	prepared := l.spare.Swap(nil)
	if prepared == nil {
		prepared = new(l.shell.prepare())
	}
	start := func(ctx context.Context, kind scriptKind, text string) (*command, error) {
		ctx, stop := l.waits.Follow(ctx, l.name)
		defer stop()
		return prepared.start(ctx, kind, text)
	}
	return channel{start: start, close: prepared.close}
}

// start runs a script that is not a launch.
func (l *link) start(ctx context.Context, kind scriptKind, text string) (*command, error) {
	return l.prepare().start(ctx, kind, script.Plainly(text))
}

// connectWithKey is connect for a team that is to be handed its key. That is read
// first, so that no host is kept waiting while the keychain asks its owner.
func (h *Hosts) connectWithKey(ctx context.Context, name string, t config.Team) (*link, error) {
	if h.DoorWanted(name) {
		if err := h.loadKey(ctx, name); err != nil {
			return nil, err
		}
	}
	return h.connect(ctx, name, t)
}

// loadKey reads a team's key. All teams share the keychain, so a wait for its prompt
// is listed under no team.
func (h *Hosts) loadKey(ctx context.Context, name string) error {
	ctx, stop := h.Waits.Follow(ctx, "")
	defer stop()
	return h.Trust.LoadKey(ctx, name)
}

// lock takes the lock of the team's slot.
func (h *Hosts) lock(ctx context.Context, name string) (*teamSlot, error) {
	h.mu.Lock()
	s := h.slots[name]
	if s == nil {
		s = &teamSlot{lock: make(chan struct{}, 1)}
		h.slots[name] = s
	}
	h.mu.Unlock()
	select {
	case s.lock <- struct{}{}:
		return s, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (s *teamSlot) unlock() { <-s.lock }

// connect returns the team's link, having ended the leftovers on its host. It opens
// no door. Unless it fails, disconnect must follow.
func (h *Hosts) connect(ctx context.Context, name string, t config.Team) (*link, error) {
	ctx, stop := h.Waits.Follow(ctx, name)
	defer stop()
	s, err := h.lock(ctx, name)
	if err != nil {
		return nil, err
	}
	defer s.unlock()
	l := h.reuse(ctx, s, t)
	if l == nil {
		if l, err = h.newLink(ctx, name, t); err != nil {
			return nil, err
		}
		h.mu.Lock()
		s.link, l.slot = l, s
		h.mu.Unlock()
		// The limits may have been tightened during the login, when CutRefusedLinks could not see it.
		if err := h.cutIfRefused(l, h.Config().Teams[name]); err != nil {
			h.disconnect(l)
			return nil, err
		}
	}
	if l.detachedPort, err = h.reapLeftovers(ctx, l); err != nil {
		h.disconnect(l)
		return nil, err
	}
	return l, nil
}

// reuse returns the slot's link, with one more user, or nil if a new one is needed.
func (h *Hosts) reuse(ctx context.Context, s *teamSlot, t config.Team) *link {
	h.mu.Lock()
	l := s.link
	if l == nil {
		h.mu.Unlock()
		return nil
	}
	l.users++
	wasKept := l.stopKeeping()
	h.mu.Unlock()
	if l.Err() != nil || !reflect.DeepEqual(l.route, routeOf(t)) || (wasKept && !l.reusable(ctx)) {
		h.disconnect(l)
		return nil
	}
	return l
}

func (h *Hosts) newLink(ctx context.Context, name string, t config.Team) (*link, error) {
	sh, err := dial(ctx, t, h.agentSocket.Load().(string))
	if err != nil {
		h.noteRefusal(name, err)
		return nil, err
	}
	if remote, ok := sh.(sshShell); ok {
		if err := h.Trust.Places.CheckPeer(name, t, remote.Peer()); err != nil {
			_ = sh.Close()
			return nil, err
		}
	}
	return &link{
		shell: sh, waits: h.Waits, name: name, place: t.Place(), route: routeOf(t), users: 1, site: h.Doors.NewSite(name, t.Place()),
		jobScripts: make(turns, maxJobScripts), longScripts: make(turns, maxLongScripts), shortScripts: make(turns, maxShortScripts),
	}, nil
}

// linkOf returns a team's link, or nil if it has none.
func (h *Hosts) linkOf(name string) *link {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.slots[name]; s != nil {
		return s.link
	}
	return nil
}

// links returns each team's link, and any older one that a process still uses. It needs h.mu.
func (h *Hosts) links() map[*link]bool {
	links := map[*link]bool{}
	for p := range h.processes {
		links[p.link] = true
	}
	for _, s := range h.slots {
		if s.link != nil {
			links[s.link] = true
		}
	}
	return links
}

// disconnect ends one use of a link. The last closes it.
func (h *Hosts) disconnect(l *link) {
	h.mu.Lock()
	l.users--
	if l.users > 0 {
		h.mu.Unlock()
		return
	}
	d := l.site.TakeDoor()
	if l.slot.link == l {
		l.slot.link = nil
	}
	h.mu.Unlock()
	_ = l.Close() // first, so that closing the door does not wait on a dead host
	d.Close()
}
