package auth

import (
	"encoding/json"
	"slices"
	"strings"
)

// providerClaims are claims that some providers put in access tokens instead of
// those of RFC 9068. They are kept as raw JSON, because other providers use the same
// names for values of other types.
type providerClaims struct {
	Roles      json.RawMessage `json:"roles"`    // Entra, in ID tokens too
	ClientAuth json.RawMessage `json:"azpacr"`   // Entra, in access tokens only
	OldAuth    json.RawMessage `json:"appidacr"` // the same in its version 1 tokens
	Tenant     json.RawMessage `json:"tid"`      // Entra
	Version    json.RawMessage `json:"ver"`      // Entra
	UID        json.RawMessage `json:"uid"`      // authentik
	Class      json.RawMessage `json:"acr"`      // names authentik in its tokens
}

// isAccessToken tells access tokens from other tokens that a provider signs with the
// same keys, such as ID tokens. Usually the audience is enough, but not when the API
// and the client have the same identifier.
func (m *oauthMethod) isAccessToken(t *signedToken) bool {
	typ, _ := t.header.ExtraHeaders["typ"].(string)
	c := &t.claims
	switch strings.TrimPrefix(strings.ToLower(typ), "application/") {
	case "at+jwt":
		return true
	case "", "jwt", "jose":
	default:
		return false
	}
	switch {
	case c.Type != "" || c.Use != "":
		return saysAccess(c.Type, c.Use)
	case c.AccessHash != "" || c.CodeHash != "":
		return false
	case c.Party != "" && c.UID != nil && strings.HasPrefix(string(c.Class), `"goauthentik.io`):
		// authentik's access token is a copy of its ID token, with the nonce, plus azp
		// and uid.
		return true
	case c.Nonce != "":
		return false
	}
	// In Entra, an API's id is always a client's id too.
	fromEntra := c.Tenant != nil && c.Version != nil
	forClient := fromEntra || c.Audience.Contains(m.cfg.ClientID) || c.Audience.Contains(c.Party)
	return !forClient || len(c.Scope)+len(c.Scp) > 0 || c.isAppOnly()
}

// isAppOnly reports whether these are the claims of an Entra token from the client
// credentials grant. Such a token has no scopes, and names the client that asked for
// it, which Entra's ID tokens do not.
func (c *claims) isAppOnly() bool {
	askedByAnother := c.Party != "" && !c.Audience.Contains(c.Party)
	return len(c.Scope)+len(c.Scp) == 0 && (c.ClientAuth != nil || c.OldAuth != nil || askedByAnother && c.Roles != nil)
}

// standardised returns a JWT's claims with the audience and the scopes where
// RFC 9068 has them.
func (m *oauthMethod) standardised(c claims) *claims {
	// Cognito names the app client, and begins each scope with its resource server.
	if len(c.Audience) == 0 && c.Use == "access" && c.ClientID != "" {
		ours := func(scope string) bool { return strings.HasPrefix(scope, m.cfg.Audience+"/") }
		if c.ClientID == m.cfg.Audience || c.ClientID == m.cfg.ClientID || slices.ContainsFunc(c.Scope, ours) {
			c.Audience = []string{m.cfg.Audience}
		}
	}
	var roles []string
	if c.isAppOnly() && json.Unmarshal(c.Roles, &roles) == nil {
		c.Scope = roles
	}
	return &c
}
