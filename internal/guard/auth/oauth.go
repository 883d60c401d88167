package auth

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/config"
)

// oauthMethod accepts a provider's access tokens.
type oauthMethod struct {
	cfg      config.OAuth2Auth
	provider *provider
	attempts *attempts
}

func (m *oauthMethod) authenticate(ctx context.Context, c *credentials) (*Identity, error) {
	found, err := m.claims(ctx, c)
	if err != nil {
		return nil, err
	}
	return found.identity(config.MethodOAuth2, m.cfg.ScopeMapping, m.cfg.ScopeToolMapping)
}

func (m *oauthMethod) claims(ctx context.Context, c *credentials) (*claims, error) {
	if c.login != nil {
		return c.login.claimsUnder(m.cfg)
	}
	if c.jwt == nil {
		if !m.cfg.Introspects() || !isOpaqueToken(c.bearer) {
			return nil, errNotMine
		}
		return m.introspect(ctx, c)
	}
	local := m.cfg.ValidationMode == "jwt"
	if c.jwt.symmetric() || (c.jwt.namesWorkload() && (!local || c.jwt.claims.Issuer == "")) {
		return nil, errNotMine
	}
	// These come first so that a token meant for someone else causes no fetch
	// of keys, and is never sent to the provider.
	issuer, err := m.provider.issuer(ctx)
	if err != nil {
		return nil, err
	}
	found := m.standardised(c.jwt.claims).withLeeway(m.cfg.Leeway)
	if err := found.check(issuer, m.cfg.Audience); err != nil {
		return nil, err
	}
	if !m.isAccessToken(c.jwt) {
		return nil, refuse("the token is not an access token; an ID token opens no API")
	}
	if !local {
		return m.introspect(ctx, c)
	}
	return found, m.provider.verify(ctx, c.jwt)
}

// isOpaqueToken reports whether token could be a provider's, and is nothing
// that iris knows to be meant for another validator.
func isOpaqueToken(token string) bool {
	return token != "" && !strings.Contains(token, ownPrefix) && !looksSigned(token) &&
		!strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// saysAccess reports whether every label is empty or means "access token".
func saysAccess(labels ...string) bool {
	return !slices.ContainsFunc(labels, func(label string) bool {
		return !slices.Contains([]string{"", "bearer", "access", "access_token"}, strings.ToLower(label))
	})
}
