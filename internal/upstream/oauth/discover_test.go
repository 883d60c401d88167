package oauth

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// bystander is a server that iris must never reach.
func bystander(t *testing.T) string {
	var reached atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	t.Cleanup(func() {
		if server.Close(); reached.Load() {
			t.Error("the bystander got a request")
		}
	})
	return server.URL
}

func TestSecurityDocumentsAreUntrusted(t *testing.T) {
	t.Parallel()
	const resourcePath = "/.well-known/oauth-protected-resource/mcp"
	other := bystander(t)
	for name, c := range map[string]struct {
		spoil func(*site)
		want  string
	}{
		"another's resource":   {func(s *site) { s.resource["resource"] = other + "/mcp" }, "not its own address"},
		"a sibling resource":   {func(s *site) { s.resource["resource"] = s.URL + "/mc" }, "not its own address"},
		"no resource":          {func(s *site) { delete(s.resource, "resource") }, "not its own address"},
		"wrong types":          {func(s *site) { s.resource["authorization_servers"] = 7 }, "malformed"},
		"a huge document":      {func(s *site) { s.resource["padding"] = strings.Repeat("x", maxDocument) }, "larger than"},
		"a failing document":   {func(s *site) { s.on(resourcePath, answer(500, nil)) }, "answered 500"},
		"another's name":       {func(s *site) { s.issuer["issuer"] = other }, "calls itself"},
		"a script for a page":  {func(s *site) { s.issuer["authorization_endpoint"] = "javascript:alert(1)" }, "not an https address"},
		"an option for a page": {func(s *site) { s.issuer["authorization_endpoint"] = "--help" }, "not an https address"},
		"a page with escapes":  {func(s *site) { s.issuer["authorization_endpoint"] = s.URL + "/\x1b[2J" }, "not a plain web address"},
		"a rigged page":        {func(s *site) { s.issuer["authorization_endpoint"] = s.URL + "/authorize?resource=x" }, "iris's to set"},
		"no token endpoint":    {func(s *site) { delete(s.issuer, "token_endpoint") }, "not an https address"},
		"no PKCE":              {func(s *site) { s.issuer["code_challenge_methods_supported"] = []string{"plain"} }, "PKCE"},
		"no registration":      {func(s *site) { delete(s.issuer, "registration_endpoint") }, "oauth.clientId"},
		"a refused client":     {func(s *site) { s.on("/register", answer(403, object{"error": "not_listed"})) }, "403 not_listed"},
		"a redirect":           {func(s *site) { s.on("/register", http.RedirectHandler(other, http.StatusTemporaryRedirect).ServeHTTP) }, "leaves the origin"},
		"no login at all": {func(s *site) {
			for _, path := range []string{"/mcp", resourcePath, "/.well-known/oauth-authorization-server"} {
				s.on(path, answer(200, "a page"))
			}
		}, "neither asks"},
		"the user's own metadata": {func(s *site) {
			s.resource["authorization_servers"] = []string{other}
			delete(s.issuer, "code_challenge_methods_supported")
			s.cfg.OAuth = &config.UpstreamOAuth{MetadataURL: s.URL + "/.well-known/oauth-authorization-server"}
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c.spoil(s)
			s.restart()
			_, err := s.account.Begin(t.Context())
			wantError(t, err, c.want)
		})
	}
}

func TestSecurityAHostedServerCannotSteerIrisAtThisMachine(t *testing.T) {
	t.Parallel()
	hosted, near := newSafeClient("https://hosted.invalid/mcp"), bystander(t)
	for _, address := range []string{near, strings.Replace(near, "127.0.0.1", "LocalHost", 1), strings.Replace(near, "http:", "https:", 1)} {
		_, _, err := firstDocument[object](t.Context(), hosted, []string{address})
		wantError(t, err, "on this machine")
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, address, nil)
		testbed.Must(t, err)
		_, _, err = hosted.do(r)
		wantError(t, err, "on this machine")
	}
	// These only judge text, and connect to nothing.
	named := &url.URL{Scheme: "https", Host: "login.invalid"}
	wantError(t, hosted.checkDial(named, strings.TrimPrefix(near, "http://")), "resolves to 127.0.0.1")
	wantError(t, hosted.checkDial(named, "[fe80::1]:443"), "resolves to")
	wantError(t, hosted.allow(named), "")
	wantError(t, hosted.allow(&url.URL{Scheme: "http", Host: "login.invalid"}), "not an https address")
	wantError(t, hosted.allow(&url.URL{Scheme: "https", Host: "[fd00::1]"}), "its network")
}

func TestSecurityTheBrowsersAnswerIsChecked(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.issuer["authorization_response_iss_parameter_supported"] = true
	for query, want := range map[string]string{
		"code=abc":                         "the answer came from",
		"code=abc&iss=" + s.URL + "/other": "the answer came from",
		"error=access_denied&iss=" + s.URL: "access_denied",
	} {
		s.comeBack(s.begin(), "state=STATE&"+query)
		wantError(t, s.account.Finish(t.Context()), want)
	}
	if s.grants.Load() != 0 {
		t.Fatal("a code was spent")
	}

	// A guess at the state neither signs in nor spoils the attempt.
	page := s.begin()
	if status := s.comeBack(page, "state=guess&code=theirs&iss="+s.URL); status != http.StatusBadRequest {
		t.Fatalf("got %d", status)
	}
	s.comeBack(page, "state=STATE&code=ours&iss="+s.URL)
	testbed.Must(t, s.account.Finish(t.Context()))
	if code := s.lastGrant.Load().Get("code"); code != "ours" {
		t.Fatalf("spent the code %q", code)
	}

	// A sign-in that fails leaves the login that there was.
	s.on("/token", answer(200, object{"access_token": "a\r\nInjected: header"}))
	s.comeBack(s.begin(), "state=STATE&code=abc&iss="+s.URL)
	wantError(t, s.account.Finish(t.Context()), "not a usable bearer token")
	s.wantToken(access(1))
}
