package config

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func parseAPISection(t *testing.T, text string) (*Config, error) {
	t.Helper()
	home := t.TempDir()
	return Parse([]byte(text), filepath.Join(home, "config.yaml"), home)
}

const everyAPIKey = `{
  "api": {
    "enabled": true, "port": 1616, "host": "127.0.0.1",
    "auth": {
      // Comments are allowed.
      "strategies": ["apikey", "oauth2", "spiffe"],
      "strategyPriority": ["spiffe", "oauth2", "apikey"],
      "requireAuth": true,
      "apikey": {"enabled": true, "keyStorePath": "${IRIS_HOME}/keys.db"},
      "oauth2": {
        "enabled": true, "provider": "auth0",
        "discoveryUrl": "https://login.example.com/.well-known/openid-configuration",
        "issuer": "https://login.example.com/",
        "jwksUri": "https://login.example.com/.well-known/jwks.json",
        "tokenEndpoint": "https://login.example.com/oauth/token",
        "introspectionEndpoint": "https://login.example.com/oauth/introspect",
        "clientId": "abc123...", "clientSecret": "${OAUTH2_CLIENT_SECRET}",
        "audience": "https://iris-api.example.com", "validationMode": "jwt", "jwksCacheTtl": 3600,
        "scopeMapping": {"iris:teams:write": ["team:tell", "team:wake", "team:sleep"], "iris:admin": ["admin"]}
      },
      "spiffe": {
        "enabled": true, "workloadApiSocket": "unix:///run/spire/sockets/agent.sock", "trustDomain": "iris.example.com",
        "spireServerUrl": "https://spire-server.example.com",
        "trustBundleEndpoint": "/trust-bundle", "jwksEndpoint": "/.well-known/jwks.json",
        "audiences": ["spiffe://iris.example.com/api"],
        "idMapping": {"spiffe://iris.example.com/admin": ["admin"]},
        "idPatterns": [{"pattern": "spiffe://iris.example.com/team/*", "permissions": ["team:tell", "status:read"]}]
      }
    },
    "rateLimit": {"enabled": true, "windowMs": 900000, "maxRequests": 100},
    "auditLog": {"enabled": true, "path": "${IRIS_HOME}/audit.db"}
  }
}`

func TestAPICompleteConfigLoads(t *testing.T) {
	t.Setenv("OAUTH2_CLIENT_SECRET", "hush")
	cfg, err := parseAPISection(t, everyAPIKey)
	if err != nil {
		t.Fatal(err)
	}
	api := cfg.API
	if !slices.Equal(api.Auth.Strategies, []string{"spiffe", "oauth2", "apikey"}) || api.Auth.OAuth2.ClientSecret != "hush" ||
		api.RateLimit.WindowMS.D() != 15*time.Minute || cfg.Settings.HTTPSPort != 1616 {
		t.Errorf("loaded %+v", api)
	}
	idle := []string{"keyStorePath", "auditLog.path", "spireServerUrl", "trustBundleEndpoint", "jwksEndpoint"}
	for _, key := range idle {
		if len(cfg.Notices) != len(idle) || !strings.Contains(strings.Join(cfg.Notices, "\n"), key+": has no effect") {
			t.Errorf("want one notice of %s among %q", key, cfg.Notices)
		}
	}
}

func TestAPIMethodsThatAreOn(t *testing.T) {
	jwt := "secret: " + strings.Repeat("s", 32) + ", issuer: a, audience: b"
	for _, c := range []struct{ auth, on, notice string }{
		{"", "apikey", ""},
		{"jwt: {enabled: true, " + jwt + "}", "jwt apikey", ""},
		{"jwt: {" + jwt + "}", "apikey", "off until"},
		{"strategies: [jwt], jwt: {" + jwt + "}", "jwt", ""},
		{"strategies: [apikey], jwt: {enabled: true}", "apikey", "does not list"},
		{"strategies: [apikey, jwt], jwt: {enabled: false}", "apikey", "enabled is false"},
		{"apikey: {enabled: false}, jwt: {enabled: true, " + jwt + "}", "jwt", ""},
		{"strategyPriority: [apikey, spiffe], jwt: {enabled: true, " + jwt + "}", "apikey jwt", ""},
	} {
		cfg, err := parseAPISection(t, "api: {auth: {"+c.auth+"}}")
		if err != nil {
			t.Fatal(err)
		}
		notices := strings.Join(cfg.Notices, "\n")
		if on := strings.Join(cfg.API.Auth.Strategies, " "); on != c.on || !strings.Contains(notices, c.notice) || (notices == "") != (c.notice == "") {
			t.Errorf("%s: %q are on, with notices %q", c.auth, on, notices)
		}
	}
}

func TestSecurityAPIConfigRefusals(t *testing.T) {
	const oauth = "auth: {oauth2: {enabled: true, "
	const spiffe = `auth: {spiffe: {enabled: true, trustDomain: a.example, `
	for api, reason := range map[string]string{
		"auth: {requireAuth: false}":         "starts processes",
		"auditLog: {enabled: false}":         "cannot be turned off",
		"auth: {strategies: [basic]}":        "not a way to authenticate",
		"auth: {strategies: []}":             "no way to authenticate",
		"ipAllowlist: []":                    "nobody in",
		"ipAllowlist: [10.0.0.0/33]":         "CIDR",
		`allowedOrigins: ["*"]`:              "not an origin",
		`allowedHosts: ["https://a"]`:        "not a host",
		`requiredHeaders: {X-A: "hush)|(b"}`: "regular expression",
		"rateLimit: {maxRequests: 0}":        "more than 0",

		"auth: {jwt: {enabled: true, secret: hush, issuer: a, audience: b}}":                      "32 characters",
		"auth: {mtls: {enabled: true, nameMapping: {a: [admin]}}}":                                "nothing vouches",
		"auth: {mtls: {enabled: true, trustedProxies: [0.0.0.0/0], nameMapping: {a: [admin]}}}":   "anyone",
		"auth: {mtls: {enabled: true, trustedProxies: [127.0.0.1], nameMapping: {a: [sudo]}}}":    "unknown permission",
		oauth + `issuer: "https://a.example"}}`:                                                   "audience is required",
		oauth + `audience: a}}`:                                                                   "no address",
		oauth + `audience: a, issuer: "http://localhost.evil.example"}}`:                          "HTTPS",
		oauth + `audience: a, issuer: "https://a.example", jwksUri: "http://a.example/keys"}}`:    "HTTPS",
		oauth + `audience: a, issuer: "https://a.example", validationMode: introspection}}`:       "client ID",
		spiffe + `workloadApiSocket: "tcp://192.0.2.1:1", idMapping: {"spiffe://a/b": [admin]}}}`: "on this machine",
		spiffe + `workloadApiSocket: "unix:///a", idPatterns: [{pattern: "spiffe://*/admin"}]}}`:  "not a pattern",
	} {
		if _, err := parseAPISection(t, "api: {"+api+"}"); err == nil || !strings.Contains(err.Error(), reason) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: got %v, want %q", api, err, reason)
		}
	}
}
