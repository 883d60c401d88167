package trust

import (
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/certs"
)

// RenewBefore is how long before its expiry iris replaces its own certificate.
const RenewBefore = 30 * 24 * time.Hour

// Certificate is iris's TLS certificate, which new Claude processes are told to
// trust. It also maintains the teams' pins on that certificate.
type Certificate struct {
	registry *Registry
	home     string
	current  atomic.Pointer[certs.Certificate]

	mu  sync.Mutex // orders changes to the files and the pins
	err error
}

// NewCertificate returns a Certificate that is empty until Load or Regenerate
// succeeds.
func NewCertificate(registry *Registry, home string) *Certificate {
	return &Certificate{registry: registry, home: home}
}

// Current returns the last certificate that loaded, or nil.
func (c *Certificate) Current() *certs.Certificate { return c.current.Load() }

// Err returns why the files did not load last time, or nil.
func (c *Certificate) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Load reads the files, making them on first start. If they are broken, the
// certificate from before goes on serving.
func (c *Certificate) Load(s config.Settings) (changed bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, load := c.Current(), certs.Load
	if old == nil {
		load = certs.LoadOrCreate
	}
	cert, err := load(s.TLSCertPath, s.TLSKeyPath)
	if err == nil && cert.Generated() && c.isRetired(cert.Fingerprint()) {
		// A backup has brought back a private key that the operator had replaced.
		cert, err = certs.Create(s.TLSCertPath, s.TLSKeyPath)
		if err == nil && old != nil {
			c.retire(old)
		}
	}
	if c.err = err; err != nil || (old != nil && old.Fingerprint() == cert.Fingerprint()) {
		return false, err
	}
	c.current.Store(cert)
	return true, nil
}

// Regenerate replaces the certificate because the operator asked. Pins stored in the
// database move to the new certificate. A pin written in the config does not, so the
// operator has to update it.
func (c *Certificate) Regenerate(cfg *config.Config) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.Current()
	if old == nil { // no daemon is running, so nothing has been loaded
		old, _ = certs.Load(cfg.Settings.TLSCertPath, cfg.Settings.TLSKeyPath)
	}
	err := c.replace(cfg, func(_ string, t config.Team) bool { return t.CertFingerprint == "" })
	if old != nil && c.Current() != nil && c.Current() != old {
		c.retire(old)
	}
	return err
}

func (c *Certificate) retire(old *certs.Certificate) {
	_ = c.registry.Marks.Add(retired("certificate", old.Fingerprint())) // if the write fails, the daemon retries it
}

func (c *Certificate) isRetired(fingerprint string) bool {
	return c.registry.Marks.Has(retired("certificate", fingerprint))
}

// Renew replaces a certificate that iris generated, if it is about to expire. Every
// team that was pinned to the old certificate is pinned to the new one. It returns
// the teams whose config still names the old one.
func (c *Certificate) Renew(cfg *config.Config) (renewed bool, pinnedInConfig []string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.Current()
	own := old.Generated() || filepath.Dir(cfg.Settings.TLSCertPath) == filepath.Join(c.home, "certs")
	// A certificate that is not valid yet, because the clock was ahead when it was
	// made, is renewed too.
	if !own || (time.Until(old.NotAfter()) > RenewBefore && time.Now().After(old.TLS().Leaf.NotBefore)) {
		return false, nil, nil
	}
	err = c.replace(cfg, func(name string, t config.Team) bool {
		follows := c.pinned(name, t, old.Fingerprint())
		if follows && t.CertFingerprint != "" {
			pinnedInConfig = append(pinnedInConfig, name)
		}
		return follows
	})
	return c.Current() != old, pinnedInConfig, err
}

// replace makes a new certificate, and moves to it the pin of each team for which
// follows returns true. It needs c.mu.
func (c *Certificate) replace(cfg *config.Config, follows func(string, config.Team) bool) error {
	cert, err := certs.Create(cfg.Settings.TLSCertPath, cfg.Settings.TLSKeyPath)
	if err != nil {
		return problem.Private(problem.Unavailable, "%w", err).Saying("the certificate could not be written")
	}
	c.err = nil
	defer c.current.Store(cert)
	for name, t := range cfg.Teams {
		if (t.CertFingerprint == "" && c.registry.TeamAccess(name).CertPin == "") || !follows(name, t) {
			continue
		}
		err := c.registry.Update(name, func(s *TeamAccess) { s.CertPin, s.RenewedFrom = cert.Fingerprint(), t.CertFingerprint })
		if err != nil {
			return err
		}
	}
	return nil
}

// pinned reports whether a team may use the certificate with that fingerprint. A pin
// in the config also covers the certificate that iris renewed it into.
func (c *Certificate) pinned(name string, t config.Team, fingerprint string) bool {
	s := c.registry.TeamAccess(name)
	if t.CertFingerprint != "" {
		return t.CertFingerprint == fingerprint || (t.CertFingerprint == s.RenewedFrom && s.CertPin == fingerprint)
	}
	// A pin on a retired certificate comes from a restored database. It counts as a
	// pin on the current one, as it did before the restore.
	return s.CertPin == "" || s.CertPin == fingerprint || c.isRetired(s.CertPin)
}

// Check refuses a team that is pinned to another certificate.
func (c *Certificate) Check(name string, t config.Team) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cert := c.Current()
	switch {
	case cert == nil:
		return c.err
	case time.Now().After(cert.NotAfter()):
		return problem.New(problem.Unavailable, "iris's certificate expired on %s", cert.NotAfter().Format(time.DateOnly)).
			WithHint("replace its files, or run \"iris regenerate-cert\"")
	case !c.pinned(name, t, cert.Fingerprint()):
		return problem.New(problem.Conflict, "%s is pinned to another certificate fingerprint than iris's own, %s", name, cert.Fingerprint()).
			WithHint("if you changed the certificate, run \"iris update-cert-fingerprint %s\"", name)
	}
	return nil
}

// Pin records the current certificate as a team's own. Unless replace is set,
// a pin that is already there stays.
func (c *Certificate) Pin(name string, replace bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if pin := c.registry.TeamAccess(name).CertPin; !replace && pin != "" && !c.isRetired(pin) {
		return nil
	}
	return c.registry.Update(name, func(s *TeamAccess) { s.CertPin, s.RenewedFrom = c.Current().Fingerprint(), "" })
}

// Pinned reports whether a team's pin, if it has one, is on the current certificate.
func (c *Certificate) Pinned(name string, t config.Team) bool {
	return c.pinned(name, t, c.Current().Fingerprint())
}
