package host

import (
	"context"
	"time"
)

// When a team's last Claude is put to sleep, or its last long script has ended, its SSH
// connection is kept for a short while, so that the next use need not log in again. A
// kept link has no door, no forward and no process.

const (
	keepFor = time.Minute
	// reuseTimeout is how long a kept link has to show that it still works. The laptop
	// may have changed networks, and a new connection is quicker than a long timeout.
	reuseTimeout = time.Second
)

// disconnectOrKeep is disconnect, except that it keeps a link that has no other user.
func (h *Hosts) disconnectOrKeep(l *link) {
	if !h.keep(l) {
		h.disconnect(l)
	}
}

func (h *Hosts) keep(l *link) bool {
	s := l.slot
	select {
	case s.lock <- struct{}{}: // so that nobody opens a door while this one closes
		defer s.unlock()
	default:
		return false
	}

	h.mu.Lock()
	if s.link != l || !h.mayKeep(l) {
		h.mu.Unlock()
		return false
	}
	d := l.site.TakeDoor()
	h.mu.Unlock()
	l.Shrink()
	l.shell.(sshShell).Reserve()
	d.Close()

	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.mayKeep(l) { // the host may have left the port open, or access may have been withdrawn meanwhile
		return false
	}
	l.users = 0
	l.expiry = time.AfterFunc(keepFor, func() { h.closeIfKept(l) })
	return true
}

// mayKeep needs h.mu. A link that forwards the SSH agent is not kept, since its host
// could use the agent while the team sleeps.
func (h *Hosts) mayKeep(l *link) bool {
	access := h.Trust.TeamAccess(l.name)
	withdrawn := access.Revoked() || access.Disabled || access.TunnelKilled
	remote, isRemote := l.shell.(sshShell)
	return isRemote && l.users == 1 && l.Err() == nil && !remote.PortLeftOpen() && !l.route.options.ForwardAgent &&
		!l.site.Moved() && !withdrawn && h.sweeps.ctx.Err() == nil
}

// stopKeeping reports whether l was being kept. It needs h.mu.
func (l *link) stopKeeping() bool {
	if l.expiry == nil {
		return false
	}
	l.expiry.Stop()
	l.expiry = nil
	return true
}

// reusable reports whether a kept link can be used in place of a new one. That takes
// a round trip, during which it also starts a shell for the next script.
func (l *link) reusable(ctx context.Context) bool {
	l.spare.Store(new(l.shell.prepare()))
	ctx, cancel := context.WithTimeout(ctx, reuseTimeout)
	defer cancel()
	return l.shell.(sshShell).Reusable(ctx)
}

func (h *Hosts) closeIfKept(l *link) {
	h.mu.Lock()
	wasKept := l.stopKeeping()
	if wasKept && l.slot.link == l {
		l.slot.link = nil
	}
	h.mu.Unlock()
	if wasKept {
		_ = l.Close()
	}
}

func (h *Hosts) closeKeptLinks() {
	h.mu.Lock()
	links := h.links()
	h.mu.Unlock()
	for l := range links {
		h.closeIfKept(l)
	}
}
