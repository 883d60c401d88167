package auth

import (
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/iris-teams/iris/internal/config"
)

// withLeeway returns a copy of the claims that is valid for longer at both
// ends. Everything that follows from the expiry, such as the end of an open
// stream, then has the same leeway.
func (c *claims) withLeeway(leeway config.Interval) *claims {
	shift := func(at *jwt.NumericDate, by time.Duration) *jwt.NumericDate {
		if at == nil {
			return nil
		}
		return jwt.NewNumericDate(at.Time().Add(by))
	}
	widened, early := *c, max(time.Duration(leeway)-clockSkew, 0) // checkTime allows clockSkew anyway
	widened.Expiry = shift(c.Expiry, time.Duration(leeway))
	widened.NotBefore, widened.IssuedAt = shift(c.NotBefore, -early), shift(c.IssuedAt, -early)
	return &widened
}
