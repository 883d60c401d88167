package config

import (
	"errors"
	"net/url"
	"slices"
	"strings"
)

// OAuth2Auth configures an OAuth 2 or OpenID Connect provider.
type OAuth2Auth struct {
	Enabled  *bool  `yaml:"enabled"`
	Provider string `yaml:"provider"` // decides how a browser login asks for the audience

	// After loading, DiscoveryURL is empty only if the endpoints are all written out.
	DiscoveryURL          string `yaml:"discoveryUrl"`
	Issuer                string `yaml:"issuer"`
	JWKSURI               string `yaml:"jwksUri"`
	AuthorizationEndpoint string `yaml:"authorizationEndpoint"`
	TokenEndpoint         string `yaml:"tokenEndpoint"`
	IntrospectionEndpoint string `yaml:"introspectionEndpoint"`
	UserInfoEndpoint      string `yaml:"userInfoEndpoint"`
	CAFile                string `yaml:"caFile"`

	Audience     string   `yaml:"audience"`
	ClientID     string   `yaml:"clientId"`
	ClientSecret string   `yaml:"clientSecret"`
	LoginScopes  []string `yaml:"loginScopes"`
	// RedirectURI is where the provider sends a browser back to. Empty means
	// /auth/callback at the address under which the dashboard was opened.
	RedirectURI string `yaml:"redirectUri" also:"redirect_uri"`
	// After loading, RefreshTokens is also true if LoginScopes has offline_access.
	RefreshTokens bool     `yaml:"refreshTokens"`
	Leeway        Interval `yaml:"leeway"` // for clocks that disagree

	ValidationMode        string   `yaml:"validationMode"` // jwt or introspection
	IntrospectionFallback bool     `yaml:"introspectionFallback"`
	UserInfoFallback      bool     `yaml:"userInfoFallback"`
	JWKSCacheTTL          int      `yaml:"jwksCacheTtl"`          // seconds
	IntrospectionCacheTTL int      `yaml:"introspectionCacheTtl"` // seconds
	Timeout               Duration `yaml:"timeout"`

	ScopeMapping     map[string][]string `yaml:"scopeMapping"`
	ScopeToolMapping map[string][]string `yaml:"scopeToolMapping"`
}

// Introspects reports whether any token is sent to the provider to be checked.
func (o OAuth2Auth) Introspects() bool {
	return o.ValidationMode == "introspection" || o.IntrospectionFallback
}

const oauth2Key = "api.auth.oauth2"

func (o *OAuth2Auth) check(c *checker) {
	if !slices.Contains([]string{"custom", "auth0", "okta", "keycloak", "azure", "google"}, o.Provider) {
		c.notice(oauth2Key+".provider", "is taken as custom; the others are auth0, okta, keycloak, azure and google")
		o.Provider = "custom"
	}
	if o.ValidationMode != "jwt" && o.ValidationMode != "introspection" {
		c.fail(oauth2Key+".validationMode", "use jwt or introspection", "not a validation mode")
	}
	if o.Audience == "" {
		c.fail(oauth2Key+".audience", "set it to the identifier that the provider has for iris",
			"the audience is required: without it, tokens for other services would open this one")
	}
	if o.ClientID == "" && (o.ClientSecret != "" || len(o.LoginScopes) > 0 || (o.Introspects() && o.UserInfoEndpoint == "")) {
		c.fail(oauth2Key+".clientId", "register iris as a client at the provider", "introspection and browser login need a client ID")
	}
	if o.UserInfoFallback && !o.Introspects() {
		c.notice(oauth2Key+".userInfoFallback", "has no effect without introspection")
	}
	if o.UserInfoEndpoint != "" && !o.UserInfoFallback {
		c.notice(oauth2Key+".userInfoEndpoint", "has no effect unless userInfoFallback is true")
	}
	const day = 24 * 60 * 60
	if o.JWKSCacheTTL < 1 || o.JWKSCacheTTL > 30*day {
		c.fail(oauth2Key+".jwksCacheTtl", "write seconds, such as 3600", "must be from 1 second to 30 days")
	}
	if o.IntrospectionCacheTTL < 0 || o.IntrospectionCacheTTL > day {
		c.fail(oauth2Key+".introspectionCacheTtl", "write seconds, or 0 to ask the provider every time", "must be from 0 to a day")
	}
	if o.Timeout <= 0 {
		c.fail(oauth2Key+".timeout", "write a duration, such as 3s", "must be more than 0")
	}
	checkCAFile(c, oauth2Key+".caFile", o.CAFile)
	checkScopes(c, oauth2Key, o.ScopeMapping, o.ScopeToolMapping)
	checkLeeway(c, oauth2Key+".leeway", o.Leeway)
	o.checkEndpoints(c)
	o.checkLogin(c)
}

func (o *OAuth2Auth) checkLogin(c *checker) {
	if !c.has(oauth2Key + ".refreshTokens") {
		o.RefreshTokens = slices.Contains(o.LoginScopes, "offline_access")
	}
	if !o.CanLogin() {
		c.noEffect(oauth2Key, "without browser login", "redirectUri", "refreshTokens")
	}
	if o.RedirectURI == "" {
		return
	}
	const hint = "write the dashboard's address and a path, such as https://iris.example.com:3100/auth/callback"
	switch u, err := ParseProviderURL(o.RedirectURI); {
	case err != nil || u.Fragment != "":
		c.fail(oauth2Key+".redirectUri", hint, "must be an https:// URL, or an http:// one on loopback, with no fragment")
	case u.Path == "" || u.Path == "/" || u.Path == "/auth/session" || strings.HasPrefix(u.Path, "/api/"):
		c.fail(oauth2Key+".redirectUri", hint, "the dashboard has another use for this path")
	}
}

func (o *OAuth2Auth) checkEndpoints(c *checker) {
	for _, u := range []struct{ key, value string }{
		{"discoveryUrl", o.DiscoveryURL}, {"issuer", o.Issuer}, {"jwksUri", o.JWKSURI},
		{"authorizationEndpoint", o.AuthorizationEndpoint}, {"tokenEndpoint", o.TokenEndpoint},
		{"introspectionEndpoint", o.IntrospectionEndpoint}, {"userInfoEndpoint", o.UserInfoEndpoint},
	} {
		if _, err := ParseProviderURL(u.value); u.value != "" && err != nil {
			c.fail(oauth2Key+"."+u.key, "write an https:// URL; http:// works only for localhost", "%v", err)
		}
	}
	writtenOut := (o.ValidationMode != "jwt" || o.JWKSURI != "") &&
		(!o.Introspects() || o.IntrospectionEndpoint != "" || o.UserInfoEndpoint != "")
	switch {
	case o.DiscoveryURL != "":
	case o.Issuer == "":
		c.fail(oauth2Key, "set discoveryUrl or issuer", "the provider has no address")
	case !writtenOut:
		o.DiscoveryURL = strings.TrimSuffix(o.Issuer, "/") + "/.well-known/openid-configuration"
	case (o.TokenEndpoint != "" || o.AuthorizationEndpoint != "") && !o.CanLogin():
		c.notice(oauth2Key, "browser login is off: without discoveryUrl it needs clientId, authorizationEndpoint, tokenEndpoint and jwksUri")
	}
}

// CanLogin reports whether enough is known for a browser login.
func (o OAuth2Auth) CanLogin() bool {
	return o.ClientID != "" && (o.DiscoveryURL != "" || (o.AuthorizationEndpoint != "" && o.TokenEndpoint != "" && o.JWKSURI != ""))
}

// ParseProviderURL accepts an HTTPS URL, or an HTTP one on loopback.
func ParseProviderURL(s string) (*url.URL, error) {
	u, err := url.Parse(s)
	switch {
	case err != nil || u.Hostname() == "" || u.User != nil:
		return nil, errors.New("not a URL with a host and no user name")
	case u.Scheme == "https", u.Scheme == "http" && IsLoopbackHost(u.Hostname()):
		return u, nil
	}
	return nil, errors.New("a provider's URL must use HTTPS")
}
