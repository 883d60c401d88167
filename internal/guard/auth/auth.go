package auth

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// Identity is an authenticated caller. One with no Grants is known, and may do nothing.
type Identity struct {
	Method      string // apikey, oauth2, jwt, spiffe or mtls
	Subject     string // unique within Method
	Name        string // for people to read
	Grants      access.Grants
	Tools       []string  // globs that narrow Grants; nil does not narrow, empty allows no tool
	MaxRequests int       // 0 is the default rate limit
	ExpiresAt   time.Time // zero is never

	proof   *proof     // what Watch checks again
	refresh *refresher // set for a browser login that outlasts its access token
}

// Authenticator checks requests against the api section of the config. It is
// safe for concurrent use.
type Authenticator struct {
	keys     *Keys
	log      zerolog.Logger
	attempts *attempts
	changed  signal // the settings or a trust bundle
	current  atomic.Pointer[settings]
	now      func() time.Time // Watch's wall clock

	ctx      context.Context // ends at Close
	stop     context.CancelFunc
	mu       sync.Mutex // orders Configure, new watchers and Close
	watchers sync.WaitGroup
}

// A method is one way to authenticate. It returns errNotMine when the request
// holds no credential of its kind.
type method interface {
	authenticate(ctx context.Context, c *credentials) (*Identity, error)
}

var errNotMine = errors.New("no credential for this method")

// settings is one configuration, compiled. Nothing changes it once it is in use.
type settings struct {
	cfg       config.API
	prechecks *prechecks
	methods   map[string]method
	oauth     *oauthMethod
	spiffe    *spiffeMethod
	mtls      *mtlsMethod
	provider  *provider
	workload  *agentLink
}

// New returns an Authenticator for a loaded config. It waits for no provider.
func New(cfg config.API, keys *Keys, log zerolog.Logger) (*Authenticator, error) {
	a := &Authenticator{keys: keys, log: log, attempts: newAttempts(), now: wallClock}
	a.ctx, a.stop = context.WithCancel(context.Background())
	a.current.Store(&settings{})
	if err := a.Configure(cfg); err != nil {
		a.stop()
		return nil, err
	}
	return a, nil
}

// Configure puts new settings in force, and ends the watches of credentials
// that no longer hold. On an error the old settings stay.
func (a *Authenticator) Configure(cfg config.API) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		return errClosed()
	}
	old := a.current.Load()
	next, err := a.compile(cfg, old)
	if err != nil {
		return err
	}
	a.current.Store(next)
	a.changed.raise()
	old.stopUnshared(next)
	return nil
}

// compile keeps old's provider and Workload API link where their settings are
// the same, so that an unrelated edit costs no cache.
func (a *Authenticator) compile(cfg config.API, old *settings) (_ *settings, err error) {
	s := &settings{cfg: cfg, methods: map[string]method{}}
	defer func() {
		if err != nil {
			s.stopUnshared(old)
		}
	}()
	if s.prechecks, err = newPrechecks(cfg); err != nil {
		return nil, err
	}
	auth := cfg.Auth
	if auth.Uses(config.MethodAPIKey) {
		s.methods[config.MethodAPIKey] = a.keys
	}
	if auth.Uses(config.MethodJWT) {
		s.methods[config.MethodJWT] = hs256Method{auth.JWT}
	}
	if auth.Uses(config.MethodMTLS) {
		if s.mtls, err = newMTLS(auth.MTLS, s.prechecks); err != nil {
			return nil, err
		}
		s.methods[config.MethodMTLS] = s.mtls
	}
	if auth.Uses(config.MethodOAuth2) {
		if s.provider, err = providerFor(auth.OAuth2, old.provider, a.log); err != nil {
			return nil, err
		}
		s.oauth = &oauthMethod{cfg: auth.OAuth2, provider: s.provider, attempts: a.attempts}
		s.methods[config.MethodOAuth2] = s.oauth
	}
	if auth.Uses(config.MethodSPIFFE) {
		s.workload = old.workload
		if s.workload == nil || s.workload.address != auth.SPIFFE.WorkloadAPISocket {
			s.workload = watchWorkload(auth.SPIFFE.WorkloadAPISocket, a.changed.raise, a.log)
		}
		s.spiffe = &spiffeMethod{cfg: auth.SPIFFE, workload: s.workload}
		s.methods[config.MethodSPIFFE] = s.spiffe
	}
	return s, nil
}

func providerFor(cfg config.OAuth2Auth, old *provider, log zerolog.Logger) (*provider, error) {
	// What a scope means is decided at each request, not cached.
	cfg.ScopeMapping, cfg.ScopeToolMapping, cfg.LoginScopes = nil, nil, nil
	roots, err := loadCAs("api.auth.oauth2.caFile", cfg.CAFile)
	if err != nil {
		return nil, err
	}
	if old != nil && reflect.DeepEqual(old.cfg, cfg) && old.roots.Equal(roots) {
		return old, nil
	}
	return newProvider(cfg, roots, log), nil
}

// stopUnshared stops whatever s does not share with keep.
func (s *settings) stopUnshared(keep *settings) {
	if s.provider != nil && s.provider != keep.provider {
		s.provider.close()
	}
	if s.workload != nil && s.workload != keep.workload {
		s.workload.close()
	}
}

// Authenticate returns the caller of r, or an Unauthenticated error. Once an
// address has failed too often the error is Limited, but a valid credential
// still passes: every local process shares one address.
func (a *Authenticator) Authenticate(r *http.Request) (*Identity, error) {
	c, err := readCredentials(r)
	p := a.newProof(c)
	s := a.current.Load()
	if err == nil {
		var id *Identity
		if id, err = s.authenticate(r.Context(), c); err == nil {
			p.allowedPeer = s.prechecks.allowsPeer(c.peer)
			id.proof = p
			// The proof is kept after the request, whose headers the handler may change.
			// Only mTLS needs them again, so only it gets a copy.
			if c.header = nil; id.Method == config.MethodMTLS {
				c.header = r.Header.Clone()
			}
			return id, nil
		}
	}
	if _, exempt := errors.AsType[uncounted](err); exempt {
		return nil, err
	}
	if wait := a.attempts.failed(c, s.cfg.Auth.FailedAttempts); wait > 0 {
		return nil, tooMany(wait, "too many failed attempts")
	}
	return nil, err
}

// authenticate tries the methods in order of priority, and returns the first
// identity that has a permission. If there is none, it returns an identity without
// permissions, or else the first refusal. The refusal wins when the request had both
// a certificate and a secret.
func (s *settings) authenticate(ctx context.Context, c *credentials) (*Identity, error) {
	var noGrants *Identity
	var refusal error
	for _, name := range s.cfg.Auth.Strategies {
		id, err := s.methods[name].authenticate(ctx, c)
		switch {
		case err == nil && len(id.Grants) > 0:
			return id, nil
		case err == nil && noGrants == nil:
			noGrants = id
		case err != nil && refusal == nil && !errors.Is(err, errNotMine):
			refusal = err
		}
	}
	switch {
	case noGrants != nil && (refusal == nil || !c.hasSecret() || len(c.chain) == 0):
		return noGrants, nil
	case refusal != nil:
		return nil, refusal
	}
	return nil, c.unclaimed()
}

// Close ends every watch and link, and waits for them. It leaves the Keys open.
func (a *Authenticator) Close() {
	a.mu.Lock()
	a.stop()
	a.current.Load().stopUnshared(&settings{})
	a.mu.Unlock()
	a.watchers.Wait()
}

func errClosed() error { return problem.New(problem.Unavailable, "iris is shutting down") }
