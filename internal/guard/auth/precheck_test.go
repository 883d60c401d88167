package auth

import (
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func screened(t *testing.T, err error, what string, allowed bool) {
	t.Helper()
	if (err == nil) != allowed || (err != nil && problem.KindOf(err) != problem.Forbidden) {
		t.Errorf("%q: got %v, want allowed=%t", what, err, allowed)
	}
}

func TestSecurityOrigin(t *testing.T) {
	for api, origins := range map[string]map[string]bool{
		"": {
			"http://localhost:3000": true, "https://127.0.0.1": true, "http://[::1]:8": true,
			"null": false, "": false, "http://localhost.evil.example": false, "http://127.0.0.1.evil.example": false,
			"http://localhost@evil.example": false, "http://evil.example#localhost": false, "file://localhost": false,
		},
		"host: 0.0.0.0": {"http://localhost": false},
		`allowedOrigins: ["https://app.example.com"]`: {
			"https://app.example.com": true, "https://APP.example.com:443": true, "https://app.example.com/mcp": true,
			"https://app.example.com.evil.example": false, "https://evil-app.example.com": false,
			"http://app.example.com": false, "https://app.example.com:8443": false, "http://localhost": false,
		},
	} {
		a := start(t, api)
		screened(t, a.Precheck(request()), "no Origin", true)
		for origin, allowed := range origins {
			screened(t, a.Precheck(request("Origin", origin)), origin, allowed)
			screened(t, a.Precheck(request("Origin", origin, "Origin", "https://evil.example")), "two origins", false)
		}
	}
}

func TestSecurityHost(t *testing.T) {
	a := start(t, `host: 0.0.0.0, allowedHosts: [iris.example.com, "proxy.example.com:8443"]`)
	for host, allowed := range map[string]bool{
		"localhost": true, "127.0.0.1:1615": true, "[::1]:1615": true, "IRIS.example.com:1": true, "proxy.example.com:8443": true,
		"proxy.example.com": false, "evil.example": false, "localhost.evil.example:1615": false, "localhost:1@evil.example": false,
		"iris.example.com.evil.example": false, "0.0.0.0:1615": false, "": false,
	} {
		r := request()
		r.Host = host
		screened(t, a.Precheck(r), host, allowed)
	}
}

func TestSecurityIPAllowlistGoesByTheDirectPeer(t *testing.T) {
	for api, peers := range map[string]map[string]bool{
		"":                          {"127.0.0.1:1": true, "[::1]:1": true, "[::ffff:127.0.0.1]:1": true, "192.0.2.1:1": false, "@": false},
		"ipAllowlistDisabled: true": {"192.0.2.1:1": true},
		`ipAllowlist: [192.0.2.0/25, "2001:db8::1", "fe80::/10"]`: {
			"192.0.2.127:1": true, "[2001:db8::1]:1": true, "[fe80::1%eth0]:1": true,
			"192.0.2.128:1": false, "[2001:db8::2]:1": false, "127.0.0.1:1": false,
		},
	} {
		a := start(t, api)
		for peer, allowed := range peers {
			r := request("X-Forwarded-For", "127.0.0.1, 192.0.2.1", "X-Real-IP", "127.0.0.1")
			r.RemoteAddr = peer
			screened(t, a.Precheck(r), peer, allowed)
		}
	}
}

func TestSecurityRequiredHeaders(t *testing.T) {
	for want, values := range map[string]map[string]bool{
		"true":            {"true": true, "True": false, "untrue": false},
		"a+b.c/d==":       {"a+b.c/d==": true, "aabxc/d==": false},
		"req_[0-9a-f]{4}": {"req_12ab": true, "xreq_12ab": false, "req_12abc": false, "req_12ab\n": false},
		"^red|green$":     {"red": true, "green": true, "redder": false, "evergreen": false},
		".+":              {"x": true, "": false},
	} {
		a := start(t, `requiredHeaders: {x-mark: "`+want+`"}`)
		wantProblem(t, a.Precheck(request()), problem.Forbidden, "x-mark is missing")
		for value, allowed := range values {
			screened(t, a.Precheck(request("X-Mark", value)), value, allowed)
			screened(t, a.Precheck(request("X-Mark", value, "X-Mark", "other")), "repeated", false)
		}
	}
}

func TestSecurityAuditedHeadersHoldNoSecret(t *testing.T) {
	a := start(t, `requiredHeaders: {X-Mark: hush}, auditHeaders: [X-Absent, X-Forwarded-For, Authorization, Cookie, X-API-Key, X-Mark, User-Agent]`)
	_, secret := newKey(t, a)
	got := a.AuditHeaders(request("X-Forwarded-For", "192.0.2.1\x1b\"", "Authorization", "hush", "Cookie", "hush", "X-API-Key", "hush",
		"X-Mark", "hush", "User-Agent", "curl "+secret+" eyJhbGciOi.eyJzdWIi.c2ln Bearer hush"))
	const want = `X-Forwarded-For="192.0.2.1\x1b\"" Authorization="[masked]" Cookie="[masked]" X-API-Key="[masked]" X-Mark="[masked]" ` +
		`User-Agent="curl [masked] [masked] [masked]"`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	long := strings.Repeat("\xff", 1<<16)
	if got := a.AuditHeaders(request("X-Forwarded-For", long, "User-Agent", long)); got == "" || len(got) > maxAuditedTotal {
		t.Errorf("%d bytes of audited headers", len(got))
	}
}

func TestWarnings(t *testing.T) {
	a := start(t, "")
	if got := a.Warnings(); len(got) > 0 {
		t.Errorf("the defaults warn: %q", got)
	}
	for api, key := range map[string]string{
		"host: 0.0.0.0": "api.host", "ipAllowlistDisabled: true": "api.ipAllowlistDisabled", `ipAllowlist: ["::/0"]`: "api.ipAllowlist",
		`allowedHosts: ["*"]`: "api.allowedHosts", "rateLimit: {enabled: false}": "api.rateLimit",
		"auth: {mtls: {enabled: true, trustedProxies: [127.0.0.1], nameMapping: {a: [admin]}}}": "trustedProxies",
	} {
		must(t, a.Configure(load(t, api)))
		if got := a.Warnings(); len(got) != 1 || !strings.Contains(got[0], key) {
			t.Errorf("%s: %q", api, got)
		}
	}
}
