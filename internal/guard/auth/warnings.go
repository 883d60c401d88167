package auth

import (
	"net/netip"
	"slices"

	"github.com/iris-teams/iris/internal/config"
)

// Warnings returns one sentence for each protection that the config turns off.
func (a *Authenticator) Warnings() []string {
	s := a.current.Load()
	if !s.cfg.Enabled {
		return nil
	}
	var warnings []string
	warn := func(when bool, text string) {
		if when {
			warnings = append(warnings, text)
		}
	}
	everyone := slices.ContainsFunc(s.prechecks.networks, func(n netip.Prefix) bool { return n.Bits() == 0 })
	warn(!config.IsLoopbackHost(s.cfg.Host), "api.host is not a loopback address: other machines can reach the operator port")
	warn(s.cfg.IPAllowlistDisabled, "api.ipAllowlistDisabled is true: the IP allowlist is off, and any address may connect")
	warn(everyone && !s.cfg.IPAllowlistDisabled, "api.ipAllowlist has a /0 range: any address may connect")
	warn(slices.Contains(s.cfg.AllowedHosts, "*"), `api.allowedHosts has "*": the Host header is not checked`)
	warn(!s.cfg.RateLimit.Enabled, "api.rateLimit.enabled is false: there is no rate limit on operator credentials")
	if s.mtls != nil && len(s.mtls.proxies) > 0 {
		secret := slices.ContainsFunc(s.prechecks.required, func(h requiredHeader) bool { return h.pattern == nil })
		warn(!secret, "api.auth.mtls.trustedProxies has no secret in api.requiredHeaders: any program at a proxy's address can claim any name")
	}
	if s.oauth != nil && s.oauth.cfg.Introspects() {
		warn(s.oauth.cfg.UserInfoFallback, "api.auth.oauth2.userInfoFallback is true: while introspection is missing or fails, a token's audience is not checked")
	}
	return warnings
}
