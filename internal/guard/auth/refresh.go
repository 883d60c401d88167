package auth

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"
)

const (
	// refreshAhead is how long before its expiry an access token is replaced.
	// It is more than recheckEvery, so that an open stream gets to do it.
	refreshAhead = 30 * time.Second
	// renewalPause is the least time between two requests to the provider.
	renewalPause = 2 * time.Second
)

// refresher keeps a browser login alive with its refresh token, which stays in
// the daemon's memory. It acts only when the login is in use.
type refresher struct {
	client loginClient

	// mu is held while the provider is asked, since a refresh token may work only once.
	mu      sync.Mutex
	token   string
	current credentials // those of the latest access token
	due     time.Time   // when to replace it
	expires time.Time
	failure error // why the last attempt failed, or nil
	ended   bool  // the provider has refused for good
}

func newRefresher(client loginClient, token string, c credentials, expires, now time.Time) *refresher {
	r := &refresher{client: client, token: token, current: c}
	r.schedule(expires, now)
	return r
}

func (r *refresher) schedule(expires, now time.Time) {
	lifetime := expires.Sub(now)
	r.expires, r.due = expires, now.Add(max(lifetime-refreshAhead, lifetime/2, renewalPause))
}

// authenticate checks the login's access token, after replacing it if it is due.
// While the provider can't be reached, the login works until that token expires,
// and again once the provider is back.
func (r *refresher) authenticate(ctx context.Context, m *oauthMethod, now time.Time) (*Identity, error) {
	if r.client != clientOf(m.cfg) {
		return nil, refuse("the identity provider has changed; log in again")
	}
	r.mu.Lock()
	if m.cfg.RefreshTokens && !r.ended && !now.Before(r.due) {
		r.due = now.Add(renewalPause)
		r.failure = r.renew(m, now)
	}
	c, failure := r.current, r.failure
	fatal := failure != nil && (r.ended || passed(r.expires, now))
	r.mu.Unlock()
	if fatal {
		return nil, failure
	}
	c.recheck = true
	return m.authenticate(ctx, &c)
}

// renew uses the refresh token to get a new access token. It needs r.mu. It does not
// run under a request's context: the provider may replace the refresh token, and
// cancelling the call would lose the new one.
func (r *refresher) renew(m *oauthMethod, now time.Time) error {
	ctx := context.WithValue(m.provider.ctx, oauth2.HTTPClient, m.provider.client)
	flow, err := m.flow(ctx, "")
	if err != nil {
		return err
	}
	token, err := flow.TokenSource(ctx, &oauth2.Token{RefreshToken: r.token}).Token()
	if answer, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		if r.ended = answer.ErrorCode == "invalid_grant"; r.ended {
			return refuseUncounted("the identity provider has ended this login; log in again")
		}
		err = statusError(answer.Response.StatusCode) // the body may repeat the token
	}
	if err != nil {
		return m.provider.failed("refresh", err)
	}
	r.token = token.RefreshToken // the library keeps the old one if no new one came

	expires := token.Expiry.Round(0)
	if expires.IsZero() {
		expires = now.Add(5 * time.Minute)
	}
	if old := r.current.login; old == nil {
		r.current.setBearer(token.AccessToken)
	} else if r.current.login, err = m.renewedGrant(ctx, old, token, expires); err != nil {
		r.current.login = old
		return err
	}
	r.schedule(expires, now)
	return nil
}

// renewedGrant updates a loginGrant from the provider's answer to a refresh.
// Anything that the answer leaves out keeps its old value.
func (m *oauthMethod) renewedGrant(ctx context.Context, old *loginGrant, token *oauth2.Token, expires time.Time) (*loginGrant, error) {
	grant := *old
	if raw, _ := token.Extra("id_token").(string); raw != "" {
		nonce := "" // a renewed ID token has the login's nonce, or none
		if t := parseToken(raw); t != nil && t.claims.Nonce != "" {
			nonce = old.claims.Nonce
		}
		person, err := m.checkIDToken(ctx, token, nonce)
		if err != nil {
			return nil, err
		}
		grant.claims.Subject, grant.claims.Permissions = person.Subject, person.Permissions
	}
	if scope, named := token.Extra("scope").(string); named {
		grant.claims.Scope = strings.Fields(scope)
	}
	grant.claims.Expiry = jwt.NewNumericDate(expires)
	return &grant, nil
}

// offlineAccess returns what makes this kind of provider issue a refresh token.
func (m *oauthMethod) offlineAccess() (scopes []string, options []oauth2.AuthCodeOption) {
	switch {
	case !m.cfg.RefreshTokens, m.cfg.Provider == "keycloak": // which issues one unasked
		return nil, nil
	case m.cfg.Provider == "google":
		return nil, []oauth2.AuthCodeOption{oauth2.AccessTypeOffline, oauth2.ApprovalForce}
	case m.cfg.Provider == "custom": // OpenID Connect ignores the scope without the prompt
		options = append(options, oauth2.ApprovalForce)
	}
	return []string{"offline_access"}, options
}
