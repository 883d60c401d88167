package auth

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/iris-teams/iris/pkg/access"
)

// clockSkew is how far an issuer's clock may run ahead. Expiry gets no grace.
const clockSkew = 30 * time.Second

// signedToken is a JWT that has been read but not verified. Until verifiedBy
// says so, its claims serve only to route it or to refuse it.
type signedToken struct {
	jws    *jose.JSONWebSignature
	header jose.Header
	claims claims
}

// claims are those of a JWT, an introspection answer or a UserInfo answer.
type claims struct {
	jwt.Claims
	providerClaims
	Scope        stringList      `json:"scope"`
	Scp          stringList      `json:"scp"`
	Permissions  stringList      `json:"iris_permissions"`
	ClientID     string          `json:"client_id"`
	Party        string          `json:"azp"`
	Email        string          `json:"email"`
	Username     string          `json:"preferred_username"`
	Nonce        string          `json:"nonce"`
	AccessHash   string          `json:"at_hash"`
	CodeHash     string          `json:"c_hash"`
	Type         string          `json:"typ"`       // Keycloak
	Use          string          `json:"token_use"` // Cognito, Hydra
	Confirmation json.RawMessage `json:"cnf"`
}

// stringList is a JSON array of strings, or one string with spaces between them.
type stringList []string

func (w *stringList) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) == nil {
		*w = strings.Fields(text)
		return nil
	}
	return json.Unmarshal(data, (*[]string)(w))
}

var signatureAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.HS256,
}

// looksSigned covers JWTs that parseToken refuses, too.
func looksSigned(token string) bool {
	return strings.HasPrefix(token, "ey") && strings.Count(token, ".") == 2
}

// parseToken returns nil for anything but a JWT with a known algorithm.
func parseToken(token string) *signedToken {
	if strings.Count(token, ".") != 2 {
		return nil
	}
	jws, err := jose.ParseSignedCompact(token, signatureAlgorithms)
	if err != nil {
		return nil
	}
	t := &signedToken{jws: jws, header: jws.Signatures[0].Header}
	if json.Unmarshal(jws.UnsafePayloadWithoutVerification(), &t.claims) != nil {
		return nil
	}
	return t
}

func (t *signedToken) symmetric() bool { return t.header.Algorithm == string(jose.HS256) }

func (t *signedToken) namesWorkload() bool { return strings.HasPrefix(t.claims.Subject, "spiffe://") }

func (t *signedToken) verifiedBy(key any) bool {
	_, err := t.jws.Verify(key)
	return err == nil
}

// check verifies a JWT's issuer, audience and times.
func (c *claims) check(issuer, audience string) error {
	switch {
	case c.Issuer != issuer:
		return refuse("the token is from another issuer")
	case !c.Audience.Contains(audience):
		return refuse("the token is for another audience")
	case c.Expiry == nil:
		return refuse("the token has no expiry")
	}
	return c.checkTime()
}

func (c *claims) checkTime() error {
	now := wallClock()
	switch early := now.Add(clockSkew); {
	case c.Expiry != nil && !now.Before(c.Expiry.Time()):
		return refuseUncounted("the token has expired")
	case c.NotBefore.Time().After(early), c.IssuedAt.Time().After(early):
		return refuse("the token is not valid yet")
	}
	return nil
}

// identity makes an Identity, mapping the claims' scopes to permissions and tools.
// Permissions that iris does not know are dropped.
func (c *claims) identity(method string, scopeGrants, scopeTools map[string][]string) (*Identity, error) {
	id := &Identity{Method: method, Subject: c.Subject, ExpiresAt: c.Expiry.Time()}
	if client := cmp.Or(c.ClientID, c.Party); id.Subject == "" && client != "" {
		id.Subject = "client:" + client
	}
	if !isLabel(id.Subject) {
		return nil, refuse("the token has no usable subject")
	}
	if len(c.Confirmation) > 0 && string(c.Confirmation) != "null" {
		return nil, refuse("the token is bound to a key, and this server takes bearer tokens only")
	}
	id.Name = c.name(id.Subject)
	if len(scopeTools) > 0 {
		id.Tools = []string{}
	}
	for _, scope := range slices.Concat(c.Scope, c.Scp) {
		id.Grants = append(id.Grants, scopeGrants[scope]...)
		id.Tools = append(id.Tools, scopeTools[scope]...)
	}
	for _, grant := range c.Permissions {
		if (access.Grants{grant}).Validate() == nil {
			id.Grants = append(id.Grants, grant)
		}
	}
	slices.Sort(id.Grants)
	id.Grants = slices.Compact(id.Grants)
	return id, nil
}

func (c *claims) name(fallback string) string {
	if name := cmp.Or(c.Email, c.Username); isLabel(name) {
		return name
	}
	return fallback
}

// isLabel reports whether s is fit to name a caller in logs and on screens.
func isLabel(s string) bool {
	return s != "" && len(s) <= 512 && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}
