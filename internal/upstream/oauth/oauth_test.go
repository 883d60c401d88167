package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/keystore"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type object = map[string]any

// site is an MCP server and its authorization server, whose every answer a test can replace.
type site struct {
	*httptest.Server
	t       *testing.T
	keys    *failingKeys
	cfg     config.Upstream
	account *Account

	resource, issuer object // the two documents
	handlers         sync.Map
	grants           atomic.Int64
	lastGrant        atomic.Pointer[url.Values]
}

// failingKeys is a real keystore that takes only so many more writes.
type failingKeys struct {
	*keystore.Store
	writes atomic.Int64
}

func (k *failingKeys) Set(ctx context.Context, name, secret string) error {
	if k.writes.Add(-1) < 0 {
		return errors.New("locked")
	}
	return k.Store.Set(ctx, name, secret)
}

func newSite(t *testing.T) *site {
	keys, err := keystore.Open(t.Context(), t.TempDir(), keystore.File, keystore.Options{})
	testbed.Must(t, err)
	s := &site{t: t, keys: &failingKeys{Store: keys}}
	s.keys.writes.Store(1000)
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	s.cfg = config.Upstream{URL: s.URL + "/mcp"}
	s.resource = object{"resource": s.cfg.URL, "authorization_servers": []string{s.URL}, "scopes_supported": []string{"read"}}
	s.issuer = object{
		"issuer": s.URL, "authorization_endpoint": s.URL + "/authorize", "token_endpoint": s.URL + "/token",
		"registration_endpoint": s.URL + "/register", "code_challenge_methods_supported": []string{"S256"},
	}
	s.restart()
	return s
}

// restart replaces the Account with one that knows only what is stored.
func (s *site) restart() {
	s.account = New("up", s.keys)
	s.account.Configure(s.cfg)
	s.t.Cleanup(s.account.Close)
	testbed.Must(s.t, s.account.Load(s.t.Context()))
}

func (s *site) on(path string, handler http.HandlerFunc) { s.handlers.Store(path, handler) }

func answer(status int, body any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	handler := http.NotFound
	switch r.URL.Path {
	case "/mcp":
		handler = answer(http.StatusUnauthorized, nil)
	case "/.well-known/oauth-protected-resource/mcp":
		handler = answer(http.StatusOK, s.resource)
	case "/.well-known/oauth-authorization-server":
		handler = answer(http.StatusOK, s.issuer)
	case "/register":
		handler = answer(http.StatusCreated, object{"client_id": "registered"})
	case "/token":
		handler = s.grant
	}
	if own, ok := s.handlers.Load(r.URL.Path); ok {
		handler = own.(http.HandlerFunc)
	}
	handler(w, r)
}

// grant issues tokens that are too long for one secret of the keystore.
func (s *site) grant(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm()
	s.lastGrant.Store(&r.PostForm)
	n := s.grants.Add(1)
	answer(http.StatusOK, object{"access_token": access(n), "refresh_token": fmt.Sprint("refresh-", n), "token_type": "bearer", "expires_in": 3600})(w, r)
}

func access(n int64) string { return fmt.Sprint("access-", n, strings.Repeat("x", 5000)) }

// begin returns the parameters of the address for the browser.
func (s *site) begin() url.Values {
	s.t.Helper()
	address, err := s.account.Begin(s.t.Context())
	testbed.Must(s.t, err)
	page, err := url.Parse(address)
	testbed.Must(s.t, err)
	return page.Query()
}

// comeBack plays the browser, and returns the status that it gets.
func (s *site) comeBack(page url.Values, query string) int {
	s.t.Helper()
	response, err := http.Get(page.Get("redirect_uri") + "?" + strings.Replace(query, "STATE", page.Get("state"), 1))
	testbed.Must(s.t, err)
	_ = response.Body.Close()
	return response.StatusCode
}

func (s *site) signIn() url.Values {
	s.t.Helper()
	page := s.begin()
	s.comeBack(page, "state=STATE&code=abc")
	testbed.Must(s.t, s.account.Finish(s.t.Context()))
	return page
}

// age makes the login older, and ends any pause.
func (s *site) age(d time.Duration) {
	a := s.account
	a.mu.Lock()
	defer a.mu.Unlock()
	l := *a.stored
	l.Expiry, l.RenewAt = l.Expiry.Add(-d), l.RenewAt.Add(-d)
	a.stored, a.notUntil, a.saveAt = &l, time.Time{}, time.Time{}
}

func (s *site) wantToken(want string) {
	s.t.Helper()
	if got, err := s.account.Token(s.t.Context()); got != want || err != nil {
		s.t.Fatalf("got the token %.12q and %v, want %.12q", got, err, want)
	}
}

func (s *site) wantState(want State, words string) {
	s.t.Helper()
	got, err := s.account.State()
	if wantError(s.t, err, words); got != want {
		s.t.Fatalf("got the state %q, want %q", got, want)
	}
}

// wantError looks for words in an error and its hint. No words want no error.
func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if (err == nil) != (words == "") || !strings.Contains(fmt.Sprint(err, " ", problem.Hint(err)), words) {
		t.Fatalf("got %v (%s), want %q", err, problem.Hint(err), words)
	}
}

func TestRenewal(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.signIn()
	s.restart()
	s.wantToken(access(1))

	// An outage is no lapse, and the token serves for as long as it lasts.
	for _, outage := range []http.HandlerFunc{answer(503, object{"error": "down"}), answer(403, "a hotel's page"), answer(429, object{"error": "later"})} {
		s.on("/token", outage)
		s.restart()
		s.age(time.Hour - 30*time.Second)
		s.wantToken(access(1))
		s.age(time.Hour)
		_, err := s.account.Token(t.Context())
		wantError(t, err, "cannot renew")
		s.wantState(SignedIn, "")
	}

	// A caller who leaves does not take the answer along, and later ones share it.
	ctx, leave := context.WithCancel(t.Context())
	left := make(chan struct{})
	s.on("/token", func(w http.ResponseWriter, r *http.Request) { leave(); <-left; s.grant(w, r) })
	s.age(0)
	_, err := s.account.Token(ctx)
	close(left)
	wantError(t, err, "context canceled")
	s.wantToken(access(2))
	s.account.Close() // a new token is served before it is stored, so wait for the renewal to end
	if form := *s.lastGrant.Load(); form.Get("refresh_token") != "refresh-1" || form.Get("resource") != s.cfg.URL || form.Get("client_id") != "registered" {
		t.Errorf("the renewal sent %v", form)
	}

	// A write that fails halfway leaves the old login whole, and is made up for later.
	s.keys.writes.Store(2)
	s.age(time.Hour)
	s.wantToken(access(3))
	s.wantState(SignedIn, "is not stored")
	if stored, err := s.account.store.load(t.Context()); err != nil || stored.Access != access(2) {
		t.Fatalf("the keystore holds %.40v, %v", stored, err)
	}
	s.keys.writes.Store(1000)
	s.age(0)
	s.wantToken(access(3))
	s.restart()
	s.wantToken(access(3))

	s.on("/token", answer(400, object{"error": "invalid_grant"}))
	_, err = s.account.Replace(t.Context(), access(3))
	wantError(t, err, "has lapsed")
	s.restart()
	s.wantState(Lapsed, `run "iris upstream login up"`)
}

func TestLoginWithoutARefreshTokenLapsesByItself(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.on("/token", answer(200, object{"access_token": "only", "expires_in": 3600}))
	s.signIn()
	s.wantToken("only")
	s.age(2 * time.Hour)
	s.wantState(Lapsed, "iris upstream login up")
}

func TestSecurityLogoutOutlastsARenewal(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.signIn()
	s.age(time.Hour)
	ctx, leave := context.WithCancel(t.Context())
	release := make(chan struct{})
	s.on("/token", func(w http.ResponseWriter, r *http.Request) { leave(); <-release; s.grant(w, r) })
	_, _ = s.account.Token(ctx)
	go close(release)
	had, unrevoked, err := s.account.Logout(t.Context())
	if wantError(t, unrevoked, "no way to revoke"); !had || err != nil {
		t.Fatal(had, err)
	}
	s.wantToken("")
	s.restart()
	s.wantToken("")
	for _, slot := range []string{"a", "b"} {
		if _, err := s.keys.Get(t.Context(), s.account.store.part(slot, 0)); !errors.Is(err, keystore.ErrNotFound) {
			t.Errorf("slot %s is left: %v", slot, err)
		}
	}
}

func TestSecurityTokensKeepToTheirAddressAndClient(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.signIn()
	for _, other := range []config.Upstream{{URL: s.URL + "/other"}, {URL: s.cfg.URL, OAuth: &config.UpstreamOAuth{ClientID: "other"}}} {
		s.account.Configure(other)
		s.wantToken("")
	}
	s.account.Configure(s.cfg)
	s.wantToken(access(1))
}

func TestConfiguredClient(t *testing.T) {
	t.Parallel()
	s, port := newSite(t), testbed.FreePort(t)
	s.cfg.OAuth = &config.UpstreamOAuth{ClientID: "mine", ClientSecret: "hunter2", Scopes: []string{"narrow"}, CallbackPort: port, MetadataURL: s.URL + issuerPath}
	s.issuer["token_endpoint_auth_methods_supported"] = []string{"client_secret_post"}
	s.restart()
	s.begin() // which the next one takes the port from
	page := s.signIn()
	if got, want := fmt.Sprint(page["client_id"], page["scope"], page["redirect_uri"]), fmt.Sprintf("[mine] [narrow] [http://localhost:%d/callback]", port); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if s.lastGrant.Load().Get("client_secret") != "hunter2" || s.account.stored.Client.Secret != "" {
		t.Error("the secret must be sent, and not be stored")
	}
	wantError(t, s.account.Forbidden([]string{`Bearer error="insufficient_scope", scope="write"`}), "oauth.scopes")

	elsewhere := newSite(t)
	s.on("/.well-known/oauth-protected-resource/mcp", answer(200, object{"resource": s.cfg.URL, "authorization_servers": []string{elsewhere.URL}}))
	s.signIn()
	if elsewhere.grants.Load() != 0 {
		t.Error("the server's word counted for more than metadataUrl")
	}
}

func TestMoreScopesAreAskedForAtTheNextLogin(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.signIn()
	wantError(t, s.account.Forbidden([]string{`Basic scope="no", error=insufficient_scope`}), "")
	wantError(t, s.account.Forbidden([]string{`Basic realm="a, scope=\"no\"", Bearer error=insufficient_scope, scope="write admin"`}), "write admin")
	s.wantState(TooNarrow, "iris upstream login up")
	if scope := s.signIn().Get("scope"); scope != "read write admin" {
		t.Errorf("asked for %q", scope)
	}
	s.wantState(SignedIn, "")
}
