package host

import (
	"errors"
	"net/netip"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/sources"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// addressCheck returns the check on where a team's host is, or nil if it may be anywhere.
func addressCheck(t config.Team) func(netip.Addr) error {
	limits := sources.Limits{Networks: t.AllowedSources, Countries: t.AllowedCountries, Database: t.CountryDatabase}
	if !limits.Any() || !t.IsRemote() {
		return nil
	}
	return limits.Check
}

// noteRefusal reports err if it is the refusal of a host's address.
func (h *Hosts) noteRefusal(name string, err error) {
	if e, ok := errors.AsType[*tunnel.Error](err); ok && e.Kind == tunnel.AddressRefused {
		h.Refused(name, err)
	}
}

// CutRefusedLinks is called after the config has changed. It closes each connection
// to an address that is no longer allowed, or that can't be checked.
func (h *Hosts) CutRefusedLinks() {
	cfg := h.Config()
	h.mu.Lock()
	links := h.links()
	h.mu.Unlock()
	for l := range links {
		if l.Err() == nil {
			_ = h.cutIfRefused(l, cfg.Teams[l.name])
		}
	}
}

// cutIfRefused closes a link that t's limits refuse, and returns the reason.
func (h *Hosts) cutIfRefused(l *link, t config.Team) error {
	check := addressCheck(t)
	remote, ok := l.shell.(sshShell)
	if check == nil || !ok {
		return nil
	}
	err := errors.New("its open connection is not a direct one, so its address can't be checked")
	if addr := remote.Address(); addr.IsValid() {
		err = check(addr)
	}
	if err != nil {
		_ = l.Close()
		h.Refused(l.name, err)
	}
	return err
}
