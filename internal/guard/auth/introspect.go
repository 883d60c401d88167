package auth

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/singleflight"
)

const (
	maxVerdicts = 500
	refusalTTL  = time.Minute
)

// verdicts caches the provider's answers by the token's hash. Refusals are kept
// apart, so that junk cannot push out good tokens.
type verdicts struct {
	asking singleflight.Group

	mu                sync.Mutex
	accepted, refused *simplelru.LRU[string, verdict]
	outage            verdict // the last time that the provider gave no answer at all
}

type verdict struct {
	claims *claims
	err    error
	at     time.Time
}

func newVerdicts() *verdicts {
	return &verdicts{accepted: newLRU[string, verdict](maxVerdicts), refused: newLRU[string, verdict](maxVerdicts)}
}

// recall returns the cached verdict on a token, or nil. known reports that the token
// was good when the provider was last asked.
func (v *verdicts) recall(hash string, ttl time.Duration) (cached *verdict, known bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	good, known := v.accepted.Get(hash)
	if known && (within(good.at, ttl) || passed(good.claims.Expiry.Time(), wallClock())) {
		return &good, true
	}
	if bad, ok := v.refused.Get(hash); ok && within(bad.at, refusalTTL) {
		return &bad, false
	}
	if outage := v.outage; within(outage.at, retryPause) {
		return &outage, known
	}
	return nil, known
}

func (v *verdicts) remember(hash string, found *claims, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	entry := verdict{claims: found, err: err, at: wallClock()}
	_, undecided := errors.AsType[uncounted](err)
	switch {
	case err == nil:
		v.accepted.Add(hash, entry)
		v.refused.Remove(hash)
	case isOutage(err):
		v.outage = entry
	case !undecided:
		v.accepted.Remove(hash)
		v.refused.Add(hash, entry)
	}
}

// isOutage reports whether the provider timed out or could not be dialled. Error
// statuses and dropped connections do not count. One odd token could cause those,
// and every other token would then be refused.
func isOutage(err error) bool {
	call, called := errors.AsType[*url.Error](err)
	op, _ := errors.AsType[*net.OpError](err)
	return called && (call.Timeout() || (op != nil && op.Op == "dial"))
}

func (v *verdicts) wasRefused(hash string) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.refused.Contains(hash)
}

// introspect asks the provider whether the bearer token is valid, unless the answer
// is cached.
func (m *oauthMethod) introspect(ctx context.Context, c *credentials) (*claims, error) {
	hash, v := hashSecret(c.bearer), m.provider.verdicts
	ttl := time.Duration(m.cfg.IntrospectionCacheTTL) * time.Second
	cached, known := v.recall(hash, ttl)
	if cached == nil {
		// Requests with the same token share one question to the provider, so it must
		// not run under the context of any one of them.
		shared, _, _ := v.asking.Do(hash, func() (any, error) { return m.ask(c, hash, known), nil })
		cached = shared.(*verdict)
	}
	if cached.err != nil {
		return nil, cached.err
	}
	if err := ctx.Err(); err != nil {
		return nil, unreachable(theProvider, err)
	}
	return cached.claims, cached.claims.checkTime()
}

func (m *oauthMethod) ask(c *credentials, hash string, known bool) *verdict {
	p := m.provider
	e, err := p.endpoints(p.ctx)
	if err != nil {
		return &verdict{err: err}
	}
	refund := func() {}
	if !known && !c.recheck {
		if refund, err = m.attempts.lookup(p.ctx, c); err != nil {
			return &verdict{err: err}
		}
	}
	found, err := p.checkToken(e, c.bearer, !p.verdicts.wasRefused(hash))
	if err == nil {
		refund()
	}
	p.verdicts.remember(hash, found, err)
	return &verdict{claims: found, err: err}
}

// checkToken asks the introspection endpoint about a token. It falls back to
// UserInfo only if the config asks for that, and introspection gives no verdict and
// has not refused this token before.
func (p *provider) checkToken(e endpoints, token string, mayFallBack bool) (*claims, error) {
	if e.Introspection == "" && !p.cfg.UserInfoFallback {
		err := refuseUncounted("the provider has no introspection endpoint, and UserInfo cannot check a token's audience; " +
			"set api.auth.oauth2.introspectionEndpoint, or accept that risk with api.auth.oauth2.userInfoFallback: true")
		p.log.Warn().Err(err).Msg("a token cannot be checked")
		return nil, err
	}
	var answer introspection
	err := error(statusError(http.StatusNotImplemented))
	if e.Introspection != "" {
		if err = p.postToken(e, token, &answer); err == nil {
			return p.checkIntrospection(e, &answer)
		}
	}
	status, answered := errors.AsType[statusError](err)
	if p.cfg.UserInfoFallback && answered && e.UserInfo != "" && (mayFallBack || e.Introspection == "") {
		p.log.Warn().Int("status", int(status)).Msg("introspection is not available; using UserInfo, which cannot check a token's audience")
		return p.userInfo(e, token)
	}
	return nil, p.failed("introspection", err)
}

type introspection struct {
	claims
	Active    bool   `json:"active"`
	TokenType string `json:"token_type"`
}

func (p *provider) postToken(e endpoints, token string, answer *introspection) error {
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	basic := p.usesBasicAuth(e)
	if !basic {
		form.Set("client_id", p.cfg.ClientID)
		if p.cfg.ClientSecret != "" {
			form.Set("client_secret", p.cfg.ClientSecret)
		}
	}
	req, err := http.NewRequestWithContext(p.ctx, http.MethodPost, e.Introspection, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header["Idempotency-Key"] = nil // lets net/http retry on a connection that went stale
	if basic {
		req.SetBasicAuth(url.QueryEscape(p.cfg.ClientID), url.QueryEscape(p.cfg.ClientSecret))
	}
	return p.do(req, answer)
}

// usesBasicAuth follows RFC 6749, under which every provider takes HTTP Basic,
// unless discovery says otherwise.
func (p *provider) usesBasicAuth(e endpoints) bool {
	return p.cfg.ClientSecret != "" && (len(e.ClientAuth) == 0 || slices.Contains(e.ClientAuth, "client_secret_basic"))
}

func (p *provider) checkIntrospection(e endpoints, a *introspection) (*claims, error) {
	// With no audience, only an access token issued to iris itself is for iris.
	ours := len(a.Audience) == 0 && a.ClientID != "" && a.ClientID == p.cfg.ClientID && a.TokenType != ""
	switch {
	case !a.Active:
		return nil, refuse("the token is not active")
	case a.Issuer != "" && a.Issuer != e.Issuer:
		return nil, refuse("the token is from another issuer")
	case !saysAccess(a.TokenType, a.Type, a.Use):
		return nil, refuse("the token is not a bearer access token")
	case !ours && !a.Audience.Contains(p.cfg.Audience):
		return nil, refuse("the token is for another audience")
	}
	return &a.claims, nil
}

func (p *provider) userInfo(e endpoints, token string) (*claims, error) {
	var found claims
	err := p.get(e.UserInfo, token, &found)
	status, _ := errors.AsType[statusError](err)
	switch {
	case status == http.StatusBadRequest, status == http.StatusUnauthorized, status == http.StatusForbidden:
		return nil, refuse("the token is not active")
	case err != nil:
		return nil, p.failed("UserInfo", err)
	case len(found.Audience) > 0 && !found.Audience.Contains(p.cfg.Audience) && !found.Audience.Contains(p.cfg.ClientID):
		return nil, refuse("the token is for another audience")
	}
	return &found, nil
}
