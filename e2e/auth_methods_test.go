package e2e

import (
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/nginx"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/workload"
	"github.com/iris-teams/iris/pkg/audit"
)

const hs256Secret = "thirty-two characters, or some more"

func signHS256(t *testing.T, secret string, claims rig.M) string {
	t.Helper()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(secret)}, nil)
	rig.Must(t, err)
	token, err := jwt.Signed(signer).Claims(rig.M{"iss": "ci", "aud": "iris", "sub": "nightly", "exp": time.Now().Add(time.Hour).Unix()}).
		Claims(claims).Serialize()
	rig.Must(t, err)
	return token
}

func configureAuth(r *rig.Rig, auth rig.M) { r.Configure(rig.M{"api": rig.M{"auth": auth}}) }

func providerSection(t *testing.T, p *oidc.Provider, extra rig.M) (section rig.M) {
	rig.Must(t, json.Unmarshal([]byte(p.Config(t, extra)), &section))
	return section
}

// wantReadOnlyCaller checks that c passes the one gate, and is on record as identity.
func wantReadOnlyCaller(t *testing.T, r *rig.Rig, c *rig.Client, identity string) {
	t.Helper()
	c.Want(c.Fetch("/api/teams"), http.StatusOK, "team-alpha")
	wantRateHeaders(t, identity, c.Want(c.Call("list_teams", "{}"), http.StatusOK, "team-alpha"))
	refused := c.Want(c.Do("POST", "/api/teams/wake", `{"team":"alpha"}`), http.StatusForbidden, "team:wake")
	for _, e := range r.Audit("--tool", "team_wake") {
		if strings.Contains(refused.Body, e.RequestID) {
			rig.Contains(t, e.Identity, identity)
			return
		}
	}
	t.Fatalf("%s is not on record", refused.Body)
}

func TestSecurityEveryAuthMethodAtOnce(t *testing.T) {
	t.Parallel()
	const workloadID = "spiffe://" + workload.TrustDomain + "/team/web"
	r, provider, agent, ca := rig.New(t), oidc.Start(t, oidc.Options{}), workload.Start(t), workload.NewCA(t)
	r.Local("team-alpha")
	key, keyID := r.Operator()
	port, read := key.With("Authorization", ""), []string{"status:read"}
	readToken := func() string { return provider.Token(t, oidc.TokenSpec{Scopes: []string{"iris:teams:read"}}) }
	callers := map[string]*rig.Client{
		"oauth2:":              port.Bearer(readToken()),
		"jwt:nightly":          port.Bearer(signHS256(t, hs256Secret, rig.M{"scope": "read"})),
		"spiffe:" + workloadID: port.Bearer(agent.JWT(t, workloadID, workload.ServerID, time.Hour)),
		"mtls:ci":              port.Presenting(ca.Client(t, "ci")),
	}
	r.Stage("only keys are on by default", func(*testing.T) {
		for _, c := range callers {
			c.Want(c.Fetch("/api/teams"), http.StatusUnauthorized)
			c.HTTP.CloseIdleConnections() // no certificate was asked for
		}
		port.Want(port.Fetch("/.well-known/oauth-protected-resource"), http.StatusNotFound)
	})

	configureAuth(r, rig.M{
		"oauth2": providerSection(t, provider, rig.M{"timeout": "60s"}),
		"jwt":    rig.M{"enabled": true, "secret": hs256Secret, "issuer": "ci", "audience": "iris", "scopeMapping": rig.M{"read": read}},
		"mtls":   rig.M{"enabled": true, "caFile": ca.File, "nameMapping": rig.M{"ci": read}},
		"spiffe": rig.M{
			"enabled": true, "workloadApiSocket": agent.Address, "trustDomain": workload.TrustDomain, "audiences": []string{workload.ServerID},
			"idPatterns": []rig.M{{"pattern": "spiffe://" + workload.TrustDomain + "/team/*", "permissions": read}},
		},
		"failedAttempts": rig.M{"max": 1000},
	})
	callers["apikey:"+keyID] = key
	bySVID := port.Via(port.URL, &http.Client{Transport: &http.Transport{TLSClientConfig: agent.ClientConfig(t, workloadID+"-x509")}})
	defer bySVID.HTTP.CloseIdleConnections()
	callers["spiffe:"+workloadID+"-x509"] = bySVID // which accepts only iris's own SVID
	testbed.Eventually(t, "iris to have its SVID", func() bool { return r.Try("status").Code == 0 && bySVID.Fetch("/health").Err == nil })

	r.Stage("each yields a caller", func(t *testing.T) {
		for identity, c := range callers {
			wantReadOnlyCaller(t, r, c, identity)
		}
	})
	r.Stage("each refuses what is not its own", func(t *testing.T) {
		svid := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: agent.X509(t, workloadID).Certificate[0]})
		for _, c := range []*rig.Client{
			port.Bearer(provider.Token(t, oidc.TokenSpec{Scopes: []string{"iris:admin"}, Audience: "https://other.example/api"})),
			port.Bearer(signHS256(t, hs256Secret+"!", rig.M{"scope": "read"})),
			port.Bearer(signHS256(t, hs256Secret, rig.M{"scope": "read", "exp": 1})),
			port.Bearer(agent.JWT(t, workloadID, "spiffe://other.example/api", time.Hour)),
			port.Bearer(strings.ReplaceAll(string(svid), "\n", "")),
			port.Presenting(workload.NewCA(t).Client(t, "ci")),
			port.With("X-Client-Cert-Verified", "SUCCESS").With("X-Client-Cert-CN", "ci"),
		} {
			c.Want(c.Fetch("/api/teams"), http.StatusUnauthorized)
		}
	})
	r.Stage("MCP clients find the provider", func(t *testing.T) {
		const path = "/.well-known/oauth-protected-resource"
		rig.Contains(t, port.Want(port.RPC("ping", "{}"), http.StatusUnauthorized).Header.Get("WWW-Authenticate"), port.URL+path)
		port.Want(port.Fetch(path), http.StatusOK, provider.Issuer)
		port.Want(port.Fetch(path+"/mcp"), http.StatusOK, provider.Issuer)
	})
	r.Stage("scopes narrow the tools", func(t *testing.T) {
		configureAuth(r, rig.M{"jwt": rig.M{"scopeToolMapping": rig.M{"clock": []string{"get_date"}}}})
		defer configureAuth(r, rig.M{"jwt": rig.M{"scopeToolMapping": nil}})
		c := port.Bearer(signHS256(t, hs256Secret, rig.M{"scope": "clock", "iris_permissions": []string{"admin"}}))
		rig.Lacks(t, c.Want(c.RPC("tools/list", "{}"), http.StatusOK, `"name":"get_date"`).Body, `"name":"list_teams"`)
		c.Want(c.Fetch("/api/date"), http.StatusOK)
		c.Want(c.Call("list_teams", "{}"), http.StatusForbidden)
		c.Want(c.Do("POST", "/api/keys", `{"name":"wider"}`), http.StatusForbidden)
	})
	r.Stage("priority names the caller", func(t *testing.T) {
		both := key.Presenting(ca.Client(t, "ci"))
		wantReadOnlyCaller(t, r, both, "mtls:ci")
		configureAuth(r, rig.M{"strategyPriority": []string{"apikey", "mtls"}})
		wantReadOnlyCaller(t, r, both, "apikey:")

		stream := callers["jwt:nightly"].EventFeed("")
		configureAuth(r, rig.M{"strategies": []string{"apikey", "mtls"}})
		defer configureAuth(r, rig.M{"strategies": nil})
		port.Want(callers["jwt:nightly"].Fetch("/api/teams"), http.StatusUnauthorized)
		_ = stream.End()
	})
	r.Stage("a dead provider affects nobody else", func(t *testing.T) {
		token, asked, release := readToken(), make(chan struct{}, 16), make(chan struct{})
		provider.Fail("", func(w http.ResponseWriter, req *http.Request) {
			asked <- struct{}{}
			select {
			case <-release:
			case <-req.Context().Done():
			}
			w.WriteHeader(http.StatusBadGateway)
		})
		configureAuth(r, rig.M{"oauth2": rig.M{"timeout": "80s"}}) // new settings, so nothing is cached
		waiting := port.Bearer(token).Later("GET", "/api/teams", "")
		testbed.Eventually(t, "the provider to be asked", func() bool { return len(asked) > 0 })
		delete(callers, "oauth2:")
		for _, c := range callers {
			testbed.Eventually(t, "the others to pass", func() bool { return c.Fetch("/api/teams").Status == http.StatusOK })
		}
		if len(waiting) > 0 {
			t.Fatalf("the provider's token did not wait for it: %+v", <-waiting)
		}
		close(release)
		rig.Lacks(t, port.Want(<-waiting, http.StatusUnauthorized, "unavailable").Body, provider.Issuer)
	})
}

func TestSecurityClientCertificatesBehindNginx(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Configure(rig.M{"api": rig.M{"requiredHeaders": rig.M{"X-Proxy-Secret": "between us"}, "auth": rig.M{"mtls": rig.M{
		"enabled": true, "trustedProxies": []string{"127.0.0.1"}, "nameHeader": "X-Client-Cert-DN", "nameMapping": rig.M{"ci": []string{"status:read"}},
	}}}})
	port := r.Stranger()
	proxy := nginx.Start(t, nginx.Options{Upstream: port.URL, Headers: map[string]string{"X-Proxy-Secret": "between us"}})
	through := func(cert ...tls.Certificate) *rig.Client { return port.Via(proxy.URL, proxy.Client(cert...)) }
	claiming := func(c *rig.Client) rig.Answer {
		return c.With("X-Client-Cert-Verified", "SUCCESS").With("X-Client-Cert-DN", "CN=ci").Fetch("/api/teams")
	}

	ci := through(proxy.CA.Client(t, "ci"))
	wantReadOnlyCaller(t, r, ci, "mtls:ci")
	port.Want(claiming(through()), http.StatusUnauthorized)
	port.Want(claiming(through(proxy.CA.Client(t, "intern"))), http.StatusForbidden)
	port.Want(claiming(port), http.StatusForbidden, "X-Proxy-Secret")
	configureAuth(r, rig.M{"mtls": rig.M{"trustedProxies": []string{"::1"}}})
	port.Want(ci.Fetch("/api/teams"), http.StatusUnauthorized)
}

func TestSecurityChecksOnEveryRequest(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	c, _ := r.Operator()
	everywhere := func(c *rig.Client, status int, why ...string) {
		r.T.Helper()
		c.Want(c.Fetch("/health"), status, why...)
		c.Want(c.Fetch("/api/date"), status, why...)
		c.Want(c.RPC("ping", "{}"), status, why...)
	}
	with := func(name string, api rig.M, check func(t *testing.T)) {
		r.Stage(name, func(t *testing.T) {
			r.Configure(rig.M{"api": api})
			defer r.Configure(rig.M{"api": nil})
			check(t)
		})
	}

	with("defaults", rig.M{}, func(t *testing.T) {
		everywhere(c.With("Origin", "http://localhost:3100"), http.StatusOK)
		everywhere(c.With("Origin", "http://localhost.other.example"), http.StatusForbidden, "Origin")
		everywhere(c.With("Host", "other.example"), http.StatusForbidden, "Host")
		c.Want(c.With("Origin", "null").With("Connection", "Upgrade").With("Upgrade", "websocket").Fetch("/api/events"), http.StatusForbidden)
		rig.Lacks(t, r.Log(), "protection is turned off")
	})
	with("origins and hosts", rig.M{"allowedOrigins": []string{"https://app.example"}, "allowedHosts": []string{"iris.example"}}, func(*testing.T) {
		everywhere(c.With("Origin", "https://app.example:443").With("Host", "iris.example"), http.StatusOK)
		everywhere(c.With("Origin", "https://app.example.other.example"), http.StatusForbidden)
	})
	with("addresses", rig.M{"ipAllowlist": []string{"192.0.2.0/24", "2001:db8::/32"}}, func(t *testing.T) {
		everywhere(c.With("X-Forwarded-For", "192.0.2.1"), http.StatusForbidden, "address")
		rig.Contains(t, r.Audit("--event", audit.EventRefused)[0].Peer, "127.0.0.1")
	})
	with("required headers", rig.M{"requiredHeaders": rig.M{"X-Gate": "open sesame", "X-Run": `^\d+$`}}, func(*testing.T) {
		good := c.With("X-Gate", "open sesame").With("X-Run", "12")
		everywhere(good, http.StatusOK)
		everywhere(good.With("X-Gate", "open"), http.StatusForbidden, "X-Gate")
		everywhere(good.With("X-Run", "12a"), http.StatusForbidden, "X-Run")
	})
	with("audited headers", rig.M{"auditHeaders": []string{"X-Job", "X-Note", "Authorization"}}, func(t *testing.T) {
		secret := strings.TrimPrefix(c.Header.Get("Authorization"), "Bearer ")
		c.Want(c.With("X-Job", "nightly").With("X-Note", "with "+secret).Fetch("/api/me"), http.StatusOK)
		rig.Contains(t, r.Audit("--tool", "get_mcp_status")[0].Detail, `X-Job="nightly"`, `X-Note="with [masked]"`, `Authorization="[masked]"`)
	})
	with("warnings", rig.M{"ipAllowlistDisabled": true, "allowedHosts": []string{"*"}, "rateLimit": rig.M{"enabled": false}}, func(t *testing.T) {
		r.Run("daemon", "stop")
		before := len(r.Log())
		status := r.Try("status")
		for _, text := range []string{status.Stdout + status.Stderr, r.Log()[before:]} {
			rig.Contains(t, text, "api.ipAllowlistDisabled", "api.allowedHosts", "api.rateLimit.enabled")
		}
	})
	with("no way to turn credentials off", rig.M{"auth": rig.M{"requireAuth": false}}, func(t *testing.T) {
		r.Run("daemon", "stop")
		rig.Contains(t, r.Fail("daemon", "start"), "requireAuth", "starts processes")
	})
}
