package auth

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed/oidc"
)

func beginLogin(t *testing.T, a *Authenticator, p *oidc.Provider, scopes ...string) (pending *Login, code string) {
	t.Helper()
	authURL, pending, err := a.BeginLogin(t.Context(), "http://localhost:3100/callback")
	must(t, err)
	answer := p.Login(t, authURL, "ada", scopes...).Query()
	if !strings.Contains(authURL, "code_challenge_method=S256") || answer.Get("state") != pending.State || !answer.Has("code") {
		t.Fatalf("%s came back with %v", authURL, answer)
	}
	return pending, answer.Get("code")
}

func TestLoginInBrowser(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{})
	a := start(t, oauthAPI(t, p, nil))
	var pending atomic.Pointer[Login]
	mux := http.NewServeMux()
	mux.HandleFunc("/login", func(w http.ResponseWriter, r *http.Request) {
		authURL, login, err := a.BeginLogin(r.Context(), "http://"+r.Host+"/callback")
		if err != nil {
			t.Error(err)
		}
		pending.Store(login)
		http.Redirect(w, r, authURL, http.StatusFound)
	})
	mux.HandleFunc("/callback", func(w http.ResponseWriter, r *http.Request) {
		id, err := a.FinishLogin(r.Context(), pending.Load(), r.FormValue("code"))
		if err != nil {
			id = &Identity{Name: err.Error()}
		}
		_, _ = fmt.Fprintf(w, `<!doctype html><p id="who">%s %s</p>`, id.Name, id.Grants)
	})
	site := httptest.NewServer(mux)
	t.Cleanup(site.Close)

	browser := oidc.NewBrowser(t)
	for user, want := range map[string]struct{ scope, text string }{
		"ada":   {"iris:admin", "ada@example.com [admin]"},
		"grace": {"iris:teams:read", "grace@example.com [status:read]"},
	} {
		must(t, chromedp.Do(browser, chromedp.Navigate(site.URL+"/login"), oidc.SignIn(user, want.scope)))
		got, err := chromedp.Run(browser, chromedp.Text(chromedp.CSS("#who")))
		if err != nil || got != want.text {
			t.Errorf("the page says %q (%v), want %q", got, err, want.text)
		}
	}
}

func TestSecurityLogin(t *testing.T) {
	t.Parallel()
	p := oidc.Start(t, oidc.Options{Opaque: true})
	for name, extra := range map[string]object{"introspected": {"validationMode": "introspection"}, "from the token response": nil} {
		t.Run(name, func(t *testing.T) {
			a := start(t, oauthAPI(t, p, extra))
			pending, code := beginLogin(t, a, p, "iris:cache:read")
			id, err := a.FinishLogin(t.Context(), pending, code)
			must(t, err)
			if wantGrants(t, id, "cache:read"); id.Subject != "ada" || id.ExpiresAt.IsZero() || !a.CanLogin() {
				t.Fatalf("identity %+v", id)
			}
			_, err = a.FinishLogin(t.Context(), pending, code)
			wantProblem(t, err, problem.Unauthenticated, "start again")
			session := watch(t, a, id)
			must(t, a.Configure(load(t, oauthAPI(t, p, object{"audience": "https://other.example"}))))
			ended(session, t, "")
		})
	}

	a := start(t, oauthAPI(t, p, nil))
	for reason, spoil := range map[string]func(*Login){
		"invalid_grant": func(l *Login) { l.verifier = strings.Repeat("x", 43) },
		"another login": func(l *Login) { l.nonce = "other" },
		"expired":       func(l *Login) { l.begunAt = l.begunAt.Add(-LoginLifetime) },
	} {
		pending, code := beginLogin(t, a, p, "iris:admin")
		spoil(pending)
		_, err := a.FinishLogin(t.Context(), pending, code)
		wantProblem(t, err, problem.Unauthenticated, reason)
	}

	must(t, a.Configure(load(t, oauthAPI(t, p, object{"provider": "keycloak"}))))
	pending, code := beginLogin(t, a, p)
	_, err := a.FinishLogin(t.Context(), pending, code)
	wantProblem(t, err, problem.Forbidden, "ada@example.com has no permission")

	must(t, a.Configure(load(t, "")))
	if _, _, err := a.BeginLogin(t.Context(), "http://localhost/"); err == nil || a.CanLogin() {
		t.Fatal("login works without a provider")
	}
}
