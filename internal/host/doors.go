package host

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// openDoor opens the link's door, if it should have one and has none. On a remote host,
// Listen verifies the forward before anything is served.
func (h *Hosts) openDoor(ctx context.Context, l *link, t config.Team) error {
	s, err := h.lock(ctx, l.name)
	if err != nil {
		return err
	}
	defer s.unlock()
	if l.site.Port() != 0 || !h.DoorWanted(l.name) {
		return nil
	}
	ctx, stop := h.Waits.Follow(ctx, l.name) // the check may take a further login
	defer stop()
	began := time.Now()
	listener, err := l.Listen(ctx, cmp.Or(t.ReverseMCPPort, l.detachedPort))
	h.mu.Lock()
	s.startsEarlyAt = ""
	if err == nil && t.IsRemote() && !l.RefusedSince(began) {
		s.startsEarlyAt = l.place
	}
	h.mu.Unlock()
	if e, ok := errors.AsType[*tunnel.Error](err); ok && (e.Kind == tunnel.Exposed || e.Kind == tunnel.Unverified) {
		h.Verified(l.name, err)
	}
	if err != nil {
		return err
	}
	opened, err := l.site.Open(listener)
	if !opened || !t.IsRemote() {
		return err
	}
	h.Verified(l.name, nil)
	return h.Doors.Certificate.Pin(l.name, false)
}

// DoorWanted reports whether a team's processes should have a door now.
func (h *Hosts) DoorWanted(name string) bool { return h.Doors.Wanted(name) }

// HasDoor reports whether the process with that binding was given a door.
func (h *Hosts) HasDoor(binding string) bool { return h.Doors.HasClient(binding) }

// DoorPort returns the port of a team's open door, on its own host, or 0.
func (h *Hosts) DoorPort(name string) int {
	l := h.linkOf(name)
	if l == nil || l.Err() != nil {
		return 0
	}
	return l.site.Port()
}

// CloseUnwantedDoors is called after the config or a team's access has changed. It
// closes the doors of teams that should have none or have moved. It also closes the
// kept links and the further connections, so that the next use connects afresh.
func (h *Hosts) CloseUnwantedDoors() {
	var unwanted []*door.Door
	h.mu.Lock()
	for l := range h.links() {
		l.Shrink()
		if !h.DoorWanted(l.name) || l.site.Moved() {
			unwanted = append(unwanted, l.site.TakeDoor())
		}
	}
	h.mu.Unlock()
	for _, d := range unwanted {
		d.Close()
	}
	h.closeKeptLinks()
}
