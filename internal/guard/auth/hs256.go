package auth

import (
	"context"

	"github.com/iris-teams/iris/internal/config"
)

// hs256Method accepts JWTs signed with a shared secret. It is apart from
// OAuth so that no public key can ever be taken for such a secret.
type hs256Method struct{ cfg config.JWTAuth }

func (m hs256Method) authenticate(_ context.Context, c *credentials) (*Identity, error) {
	if c.jwt == nil || !c.jwt.symmetric() {
		return nil, errNotMine
	}
	if !c.jwt.verifiedBy([]byte(m.cfg.Secret)) {
		return nil, refuse("the token's signature is not valid")
	}
	claims := c.jwt.claims.withLeeway(m.cfg.Leeway)
	if err := claims.check(m.cfg.Issuer, m.cfg.Audience); err != nil {
		return nil, err
	}
	return claims.identity(config.MethodJWT, m.cfg.ScopeMapping, m.cfg.ScopeToolMapping)
}
