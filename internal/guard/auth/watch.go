package auth

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// recheckEvery is how often a watched credential is checked again. This catches what
// raises no signal: a token revoked at the provider, or an expiry that passed while
// the machine slept and its timers stood still.
const recheckEvery = 10 * time.Second

// signal wakes everyone who is waiting for the next change.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}

// proof holds the credentials that an Identity was made from, so that Watch can
// check them again. Its channels are obtained before the first check, so no change
// between that check and the watch is missed.
type proof struct {
	credentials      *credentials
	allowedPeer      bool // the IP allowlist covered the peer
	at               time.Time
	changed, revoked <-chan struct{}
}

func (a *Authenticator) newProof(c *credentials) *proof {
	return &proof{credentials: c, at: a.now(), changed: a.changed.next(), revoked: a.keys.revoked.next()}
}

func (p *proof) stale(now time.Time) bool {
	select {
	case <-p.changed:
		return true
	case <-p.revoked:
		return true
	default:
		return now.Sub(p.at).Abs() >= recheckEvery
	}
}

// Watch returns a context that ends when id's credential expires, is revoked or
// loses a permission; context.Cause says which. If that has happened already,
// the context has ended when Watch returns. An Identity made outside this
// package is watched for its expiry alone.
func (a *Authenticator) Watch(ctx context.Context, id *Identity) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := func() { cancel(nil) }
	p := id.proof
	if p == nil {
		p = a.newProof(nil)
	}
	if now := a.now(); p.stale(now) || passed(id.ExpiresAt, now) {
		var err error
		if p, err = a.recheck(ctx, id); err != nil {
			cancel(err)
			return ctx, stop
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		cancel(errClosed())
		return ctx, stop
	}
	a.watchers.Go(func() { cancel(a.watch(ctx, id, p)) })
	return ctx, stop
}

func (a *Authenticator) watch(ctx context.Context, id *Identity, p *proof) (err error) {
	for err == nil {
		var tick <-chan time.Time
		switch {
		case !id.ExpiresAt.IsZero():
			tick = time.After(min(recheckEvery, id.ExpiresAt.Sub(a.now())))
		case id.proof != nil && id.Method == config.MethodOAuth2:
			tick = time.After(recheckEvery)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-a.ctx.Done():
			return errClosed()
		case <-p.changed:
		case <-p.revoked:
		case <-tick:
		}
		p, err = a.recheck(ctx, id)
	}
	return err
}

// recheck checks id's credentials again, under the present settings.
func (a *Authenticator) recheck(ctx context.Context, id *Identity) (*proof, error) {
	next := a.newProof(nil)
	if passed(id.ExpiresAt, a.now()) {
		return nil, refuse("the credential has expired")
	}
	if id.proof == nil {
		return next, nil
	}
	s, c := a.current.Load(), *id.proof.credentials
	c.recheck = true
	m, on := s.methods[id.Method]
	if !on {
		return nil, refuse("%s authentication has been turned off", id.Method)
	}
	if id.proof.allowedPeer && !s.prechecks.allowsPeer(c.peer) {
		return nil, refuse("the address is no longer allowed")
	}
	var now *Identity
	var err error
	if id.refresh != nil {
		now, err = id.refresh.authenticate(ctx, s.oauth, a.now())
	} else {
		now, err = m.authenticate(ctx, &c)
	}
	switch {
	case err != nil && a.current.Load() != s && ctx.Err() == nil:
		return a.recheck(ctx, id) // a reload may have cut the check short
	case errors.Is(err, errNotMine):
		return nil, refuse("the credential is no longer accepted")
	case err != nil:
		return nil, err
	case now.Subject != id.Subject || !now.covers(id):
		return nil, refuse("the credential has lost permissions")
	}
	return next, nil
}

// covers reports whether id may do all that old might.
func (id *Identity) covers(old *Identity) bool {
	if slices.ContainsFunc(old.Grants.Expand(), func(p access.Permission) bool { return !id.Grants.Has(p) }) {
		return false
	}
	if id.Tools == nil || slices.Contains(id.Tools, "*") {
		return true
	}
	return old.Tools != nil && !slices.ContainsFunc(old.Tools, func(tool string) bool { return !slices.Contains(id.Tools, tool) })
}
