package auth

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/workload"
)

// oauthAPI lifts the limit on failed attempts, which has tests of its own.
func oauthAPI(t testing.TB, p *oidc.Provider, extra object) string {
	return "auth: {failedAttempts: {max: 10000}, oauth2: " + p.Config(t, extra) + "}"
}

var readScope = oidc.TokenSpec{Scopes: []string{"iris:teams:read"}}

func wantRequests(t testing.TB, p *oidc.Provider, path string, want int) {
	t.Helper()
	if got := p.Requests(path); got != want {
		t.Fatalf("%s was asked %d times, want %d", path, got, want)
	}
}

type badClaims struct {
	changes object
	reason  string
}

func badClaimCases() []badClaims {
	now := time.Now().Unix()
	return []badClaims{
		{object{"iss": "https://evil.example"}, "another issuer"},
		{object{"iss": nil}, "another issuer"},
		{object{"aud": "https://other.example"}, "another audience"},
		{object{"aud": nil}, "another audience"},
		{object{"exp": now - 1}, "expired"},
		{object{"exp": 0}, "expired"},
		{object{"exp": nil}, "no expiry"},
		{object{"nbf": now + 600}, "not valid yet"},
		{object{"iat": now + 600}, "not valid yet"},
		{object{"sub": nil}, "subject"},
		{object{"sub": "a\nb"}, "subject"},
		{object{"cnf": object{"jkt": "x"}}, "bound to a key"},
	}
}

func unsigned(claims object) string {
	payload, _ := json.Marshal(claims)
	return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + base64.RawURLEncoding.EncodeToString(payload) + "."
}

func TestSecurityHS256(t *testing.T) {
	a, good := start(t, "auth: {"+jwtSection+"}"), goodClaims("ci", "iris", nil)
	token := signHMAC(t, jose.HS256, sharedSecret, good)
	if id := accepted(t, a, bearer(token), "status:read"); id.Method != "jwt" || id.Subject != "robot" || id.Tools != nil {
		t.Fatalf("identity %+v", id)
	}
	for _, c := range badClaimCases() {
		refused(t, a, bearer(signHMAC(t, jose.HS256, sharedSecret, goodClaims("ci", "iris", c.changes))), c.reason)
	}
	refused(t, a, bearer(signHMAC(t, jose.HS256, sharedSecret+"x", good)), "signature")
	refused(t, a, bearer(signHMAC(t, jose.HS512, sharedSecret+sharedSecret, good)), "not of a kind")
	refused(t, a, bearer(unsigned(good)), "not of a kind")
	refused(t, start(t, ""), bearer(token), "not of a kind")
}

func TestOAuthJWT(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{})
	a := start(t, oauthAPI(t, p, nil))
	wantRequests(t, p, oidc.DiscoveryPath, 0)

	token := p.Token(t, readScope)
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			if _, err := a.Authenticate(bearer(token)); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	claimed := p.Token(t, oidc.TokenSpec{Scopes: []string{"iris:cache:read"}, Permissions: []string{"team:fork", "root"}})
	accepted(t, a, bearer(claimed), "cache:read", "team:fork")
	accepted(t, a, bearer(p.Token(t, oidc.TokenSpec{})))

	must(t, a.Configure(load(t, oauthAPI(t, p, object{"scopeToolMapping": object{"iris:teams:read": []string{"team_*"}}}))))
	if id := accepted(t, a, bearer(token), "status:read"); !slices.Equal(id.Tools, []string{"team_*"}) || id.Subject != oidc.ClientID {
		t.Fatalf("identity %+v", id)
	}
	if id := accepted(t, a, bearer(claimed), "cache:read", "team:fork"); id.Tools == nil || len(id.Tools) > 0 {
		t.Fatalf("a token with no mapped scope has the tools %#v", id.Tools)
	}
	wantRequests(t, p, oidc.DiscoveryPath, 1)
	wantRequests(t, p, oidc.JWKSPath, 1)

	p.RotateKey(t)
	token2 := p.Token(t, readScope)
	accepted(t, a, bearer(token2), "status:read")
	refused(t, a, bearer(token), "signature")

	must(t, a.Configure(load(t, oauthAPI(t, p, object{"discoveryUrl": "", "issuer": p.Issuer, "jwksUri": p.Issuer + oidc.JWKSPath}))))
	accepted(t, a, bearer(token2), "status:read")
	wantRequests(t, p, oidc.DiscoveryPath, 1)
}

func TestSecurityOAuthJWT(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{Users: map[string][]string{"ada": {"admin"}}})
	good := goodClaims(p.Issuer, oidc.Audience, nil)

	t.Run("wrong claims and algorithms", func(t *testing.T) {
		a, token := start(t, oauthAPI(t, p, nil)), p.Sign(t, nil, good)
		accepted(t, a, bearer(token), "status:read")
		for _, c := range badClaimCases() {
			refused(t, a, bearer(p.Sign(t, nil, goodClaims(p.Issuer, oidc.Audience, c.changes))), c.reason)
		}
		parts := strings.Split(token, ".")
		parts[1] = strings.Split(unsigned(goodClaims(p.Issuer, oidc.Audience, object{"scope": "iris:admin"})), ".")[1]
		refused(t, a, bearer(strings.Join(parts, ".")), "signature")
		refused(t, a, bearer(unsigned(good)), "not of a kind")
		refused(t, a, bearer(signHMAC(t, jose.HS256, sharedSecret, good)), "not of a kind")
		refused(t, a, bearer(p.Sign(t, object{"typ": "logout+jwt"}, good)), "not an access token")
	})

	t.Run("an ID token is no access token", func(t *testing.T) {
		_, idToken := p.UserTokens(t, "ada")
		refused(t, start(t, oauthAPI(t, p, nil)), bearer(idToken), "another audience")
		a := start(t, oauthAPI(t, p, object{"audience": oidc.ClientID}))
		refused(t, a, bearer(idToken), "not an access token")
		for _, mark := range []object{{"nonce": "n"}, {"typ": "ID"}, {"token_use": "id"}} {
			refused(t, a, bearer(p.Sign(t, nil, goodClaims(p.Issuer, oidc.ClientID, mark))), "not an access token")
		}
		accepted(t, a, bearer(p.Sign(t, nil, goodClaims(p.Issuer, oidc.ClientID, nil))), "status:read")
	})

	t.Run("unknown key IDs force few fetches", func(t *testing.T) {
		a, before, begun := start(t, oauthAPI(t, p, nil)), p.Requests(oidc.JWKSPath), time.Now()
		for i := range 20 {
			refused(t, a, bearer(p.Sign(t, object{"kid": fmt.Sprint(i)}, good)), "signature")
		}
		if got, most := p.Requests(oidc.JWKSPath)-before, 2+int(time.Since(begun)/refreshPause); got > most {
			t.Fatalf("%d fetches, want at most %d", got, most)
		}
		p.RotateKey(t)
		a.current.Load().provider.keys.age(refreshPause)
		accepted(t, a, bearer(p.Token(t, readScope)), "status:read")
	})

	t.Run("keys past their time are not used", func(t *testing.T) {
		a, token := start(t, oauthAPI(t, p, nil)), p.Token(t, readScope)
		keys := &a.current.Load().provider.keys
		accepted(t, a, bearer(token), "status:read")
		p.Fail("", oidc.Status(http.StatusBadGateway))
		accepted(t, a, bearer(token), "status:read")
		keys.age(time.Hour)
		refused(t, a, bearer(token), "unavailable")
		p.Fail("", nil)
		keys.age(retryPause)
		accepted(t, a, bearer(token), "status:read")
	})

	t.Run("a hung provider holds up nobody else", func(t *testing.T) {
		p.Fail("", oidc.Hang)
		defer p.Fail("", nil)
		token := p.Token(t, readScope)
		refused(t, start(t, oauthAPI(t, p, object{"timeout": "50ms"})), bearer(token), "unavailable")

		a, before := start(t, oauthAPI(t, p, nil)), p.Requests(oidc.DiscoveryPath)
		stuck := make(chan error)
		go func() {
			_, err := a.Authenticate(bearer(token))
			stuck <- err
		}()
		testbed.Eventually(t, "the call to the provider", func() bool { return p.Requests(oidc.DiscoveryPath) > before })
		_, secret := newKey(t, a)
		accepted(t, a, bearer(secret), "debug:read")
		must(t, a.Configure(load(t, "")))
		if err := <-stuck; err == nil {
			t.Fatal("the token passed")
		}
	})

	t.Run("discovery is checked", func(t *testing.T) {
		defer p.Fail(oidc.DiscoveryPath, nil)
		token := p.Token(t, readScope)
		for _, doc := range []object{
			{"issuer": "http://127.0.0.1:1", "jwks_uri": p.Issuer + oidc.JWKSPath},
			{"issuer": p.Issuer, "jwks_uri": p.Issuer + oidc.JWKSPath, "token_endpoint": "http://plain.invalid/token"},
		} {
			p.Fail(oidc.DiscoveryPath, func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(doc) })
			refused(t, start(t, oauthAPI(t, p, nil)), bearer(token), "unavailable")
		}
	})

	t.Run("clients are led to the provider", func(t *testing.T) {
		a := start(t, oauthAPI(t, p, nil))
		const location = "https://localhost:1615/.well-known/oauth-protected-resource/mcp"
		if got := a.Challenge(request()); got != `Bearer realm="iris", resource_metadata="`+location+`"` {
			t.Errorf("challenge %s", got)
		}
		w := httptest.NewRecorder()
		a.ServeResourceMetadata(w, httptest.NewRequest(http.MethodGet, location, nil))
		for _, want := range []string{`"resource":"https://localhost:1615/mcp"`, `"authorization_servers":["` + p.Issuer + `"]`, `"iris:admin"`} {
			if !strings.Contains(w.Body.String(), want) {
				t.Errorf("no %s in %s", want, w.Body)
			}
		}
		must(t, a.Configure(load(t, "")))
		w = httptest.NewRecorder()
		if a.ServeResourceMetadata(w, httptest.NewRequest(http.MethodGet, location, nil)); w.Code != http.StatusNotFound {
			t.Errorf("status %d without OAuth", w.Code)
		}
	})
}

func TestSecurityIntrospection(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{Opaque: true, Users: map[string][]string{"ada": {"cache:read"}}})
	introspecting := func(t *testing.T, extra object) *Authenticator {
		extra["validationMode"] = "introspection"
		return start(t, oauthAPI(t, p, extra))
	}

	t.Run("answers are cached", func(t *testing.T) {
		a, token := introspecting(t, object{"introspectionCacheTtl": 3600}), p.Token(t, readScope)
		foreign := p.Token(t, oidc.TokenSpec{Scopes: readScope.Scopes, Audience: "https://other.example"})
		before := p.Requests(oidc.IntrospectionPath)
		for range 5 {
			if id := accepted(t, a, bearer(token), "status:read"); id.Subject != "client:iris" || id.ExpiresAt.IsZero() {
				t.Fatalf("identity %+v", id)
			}
			refused(t, a, bearer(foreign), "another audience")
		}
		wantRequests(t, p, oidc.IntrospectionPath, before+2)
		refused(t, start(t, oauthAPI(t, p, nil)), bearer(token), "not of a kind")
		accepted(t, start(t, oauthAPI(t, p, object{"introspectionFallback": true})), bearer(token), "status:read")
	})

	t.Run("revocation ends streams", func(t *testing.T) {
		a, token := introspecting(t, object{"introspectionCacheTtl": 0}), p.Token(t, readScope)
		id := accepted(t, a, bearer(token), "status:read")
		// A clock this near the expiry brings the next check forward.
		a.now = func() time.Time { return id.ExpiresAt.Add(-20 * time.Millisecond) }
		stream := watch(t, a, id)
		p.Revoke(t, token)
		ended(stream, t, "not active")
		refused(t, a, bearer(token), "not active")
	})

	t.Run("others' secrets never reach the provider", func(t *testing.T) {
		a := introspecting(t, object{"userInfoFallback": true})
		_, key := newKey(t, a)
		for _, secret := range []string{
			key + "x", `"` + key + `"`, "iris_tk_aTeamKey",
			workload.New(t).JWT(t, workload.ServerID, oidc.Audience, time.Hour),
			p.Sign(t, nil, goodClaims(p.Issuer, oidc.Audience, object{"sub": workload.ServerID})),
			p.Sign(t, nil, goodClaims("https://other.example", oidc.Audience, nil)),
			signHMAC(t, jose.HS256, sharedSecret, goodClaims(p.Issuer, oidc.Audience, nil)),
			signHMAC(t, jose.HS512, sharedSecret+sharedSecret, goodClaims(p.Issuer, oidc.Audience, nil)),
		} {
			if _, err := a.Authenticate(bearer(secret)); err == nil || p.Saw(secret) {
				t.Errorf("%s: error %v, sent %t", secret, err, p.Saw(secret))
			}
		}
		if refused(t, a, request("X-API-Key", "shapeless"), "not valid"); p.Saw("shapeless") {
			t.Error("X-API-Key was sent")
		}
	})

	t.Run("junk is paced and locks nobody out", func(t *testing.T) {
		a, old, fresh := introspecting(t, object{"introspectionCacheTtl": 0}), p.Token(t, readScope), bearer(p.Token(t, readScope))
		accepted(t, a, bearer(old), "status:read")
		before, begun := p.Requests(oidc.IntrospectionPath), time.Now()
		for i := range 2 * maxVerdicts {
			if _, err := a.Authenticate(bearer(fmt.Sprint("junk", i))); err == nil {
				t.Fatal("junk passed")
			}
		}
		if got, most := p.Requests(oidc.IntrospectionPath)-before, lookupBurst+1+int(time.Since(begun)/lookupEvery); got > most {
			t.Fatalf("%d questions, want at most %d", got, most)
		}
		accepted(t, a, bearer(old), "status:read")
		fresh.RemoteAddr = "127.0.0.1:50001"
		accepted(t, a, fresh, "status:read")
	})

	t.Run("UserInfo stands in only where there is no verdict", func(t *testing.T) {
		defer p.Fail(oidc.IntrospectionPath, nil)
		token, _ := p.UserTokens(t, "ada")
		p.Fail(oidc.IntrospectionPath, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(`{"active":false}`)) })
		refused(t, introspecting(t, object{"userInfoFallback": true}), bearer(token), "not active")
		for _, status := range []int{http.StatusNotFound, http.StatusNotImplemented, http.StatusInternalServerError} {
			p.Fail(oidc.IntrospectionPath, oidc.Status(status))
			refused(t, introspecting(t, object{}), bearer(token), "unavailable")
		}
		wantRequests(t, p, oidc.UserInfoPath, 0)
		accepted(t, introspecting(t, object{"userInfoFallback": true}), bearer(token), "cache:read")
	})

	t.Run("a token follows no redirect", func(t *testing.T) {
		defer p.Fail(oidc.IntrospectionPath, nil)
		p.Fail(oidc.IntrospectionPath, http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP)
		refused(t, introspecting(t, object{}), bearer(p.Token(t, readScope)), "unavailable")
		wantRequests(t, p, "/elsewhere", 0)
	})

	t.Run("a hung provider fails closed", func(t *testing.T) {
		defer p.Fail(oidc.IntrospectionPath, nil)
		p.Fail(oidc.IntrospectionPath, oidc.Hang)
		a := introspecting(t, object{"timeout": "50ms", "discoveryUrl": "", "issuer": p.Issuer, "introspectionEndpoint": p.Issuer + oidc.IntrospectionPath})
		refused(t, a, bearer(p.Token(t, readScope)), "unavailable")
	})
}

func TestProviderWithoutIntrospection(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{NoIntrospection: true, Users: map[string][]string{"ada": {"cache:read"}}})
	token, _ := p.UserTokens(t, "ada")
	for _, settings := range []object{
		{"validationMode": "introspection"},
		{"introspectionFallback": true},
		{"validationMode": "introspection", "discoveryUrl": "", "issuer": p.Issuer, "userInfoEndpoint": p.Issuer + oidc.UserInfoPath},
	} {
		refused(t, start(t, oauthAPI(t, p, settings)), bearer(token), "api.auth.oauth2.userInfoFallback")
	}
	wantRequests(t, p, oidc.UserInfoPath, 0)

	a := start(t, oauthAPI(t, p, object{"validationMode": "introspection", "userInfoFallback": true}))
	if id := accepted(t, a, bearer(token), "cache:read"); id.Subject != "ada" || id.Name != "ada@example.com" {
		t.Fatalf("identity %+v", id)
	}
	refused(t, a, bearer("junk"), "not active")
	must(t, a.Configure(load(t, oauthAPI(t, p, object{"validationMode": "introspection", "userInfoFallback": false}))))
	refused(t, a, bearer(token), "api.auth.oauth2.userInfoFallback")
}
