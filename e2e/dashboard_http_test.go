package e2e

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/oidc"
)

// dashboardVisitor returns a client that sends what the page does before login.
func dashboardVisitor(r *rig.Rig) *rig.Client {
	c, _ := r.Operator("--role", "viewer")
	c.URL = r.Status().Daemon.DashboardURL
	return c.With("Authorization", "").With("Origin", c.URL)
}

func dashboardLinkSecret(r *rig.Rig) string {
	_, secret, found := strings.Cut(r.Run("dashboard", "--print-url"), "/#link=")
	if !found {
		r.T.Fatal("the link's secret is not in its fragment")
	}
	return secret
}

// dashboardSession returns visitor with the cookie and token of a login's answer.
func dashboardSession(t *testing.T, visitor *rig.Client, login rig.Answer) *rig.Client {
	t.Helper()
	visitor.Want(login, http.StatusNoContent)
	cookie, err := http.ParseSetCookie(login.Header.Get("Set-Cookie"))
	rig.Must(t, err)
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure != strings.HasPrefix(visitor.URL, "https:") {
		t.Fatalf("the cookie lacks a protection: %s", cookie)
	}
	return visitor.With("Cookie", cookie.Name+"="+cookie.Value).With("X-Iris-Token", login.Header.Get("X-Iris-Token"))
}

func dashboardAdmin(t *testing.T, r *rig.Rig, visitor *rig.Client) *rig.Client {
	t.Helper()
	return dashboardSession(t, visitor, visitor.With("X-Iris-Link", dashboardLinkSecret(r)).Do("POST", "/auth/link", ""))
}

// dashboardSocket opens the event stream as a browser would, which can add no
// header of its own. It returns the first frame's connection, or the refusal.
func dashboardSocket(t *testing.T, c *rig.Client) (*websocket.Conn, int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	conn, resp, err := websocket.Dial(ctx, c.URL+"/api/events?types=changed", &websocket.DialOptions{
		HTTPHeader: c.With("X-Iris-Token", "").Header, Subprotocols: []string{"iris", c.Header.Get("X-Iris-Token")},
	})
	if err != nil && resp != nil {
		return nil, resp.StatusCode
	}
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.CloseNow() })
	_, frame, err := conn.Read(ctx)
	rig.Must(t, err)
	rig.Contains(t, string(frame), `"ready"`)
	return conn, resp.StatusCode
}

func wantDashboardSocketEnds(t *testing.T, conn *websocket.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	var err error
	for err == nil {
		_, _, err = conn.Read(ctx)
	}
	if ctx.Err() != nil {
		t.Fatal("the stream outlived its session")
	}
}

func useDashboardProvider(t *testing.T, r *rig.Rig, extra rig.M) *oidc.Provider {
	t.Helper()
	p := oidc.Start(t, oidc.Options{})
	var section rig.M
	rig.Must(t, json.Unmarshal([]byte(p.Config(t, extra)), &section))
	r.Configure(rig.M{"api": rig.M{"auth": rig.M{"oauth2": section}}})
	return p
}

func TestSecurityDashboardLinkWorksOnce(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	visitor, secret := dashboardVisitor(r), dashboardLinkSecret(r)

	page := visitor.Want(visitor.Do("GET", "/#link="+secret, ""), http.StatusOK) // a prefetch
	rig.Contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'", "trusted-types 'none'")
	rig.Lacks(t, page.Header.Get("Content-Security-Policy"), "unsafe")
	for _, path := range []string{"/api/status", "/api/audit", "/api/config", "/api/events", "/api/openapi.json"} {
		visitor.Want(visitor.Do("GET", path, ""), http.StatusUnauthorized)
	}
	visitor.Want(visitor.Do("GET", "/auth/session", ""), http.StatusOK, `"signedIn":false`)
	visitor.Want(visitor.Do("GET", "/js/../../dashboard.go", ""), http.StatusNotFound)

	holder := visitor.With("X-Iris-Link", secret)
	holder.Want(holder.Do("GET", "/auth/link", ""), http.StatusNotFound)
	holder.Want(holder.With("Origin", "").Do("POST", "/auth/link", ""), http.StatusForbidden)
	holder.Want(holder.With("Origin", "http://localhost:1").Do("POST", "/auth/link", ""), http.StatusForbidden)
	admin := dashboardSession(t, visitor, holder.Do("POST", "/auth/link", ""))
	holder.Want(holder.Do("POST", "/auth/link", ""), http.StatusUnauthorized, "has been used")
	visitor.Want(visitor.Do("POST", "/auth/link", ""), http.StatusUnauthorized)

	if limit := admin.Want(admin.Do("GET", "/api/status", ""), http.StatusOK, "team-alpha").Header.Get("X-RateLimit-Limit"); limit != "1200" {
		t.Errorf("the dashboard's rate limit is %q", limit)
	}
	admin.Want(admin.Do("POST", "/api/dashboard/link", "{}"), http.StatusForbidden) // a session can't renew itself

	if logins := r.Audit("--event", "dashboard_login"); len(logins) != 1 || logins[0].Identity != "dashboard:link" {
		t.Errorf("the logins on record are %+v", logins)
	}
	record := r.Run("audit-query", "--json", "--limit", "0")
	rig.Contains(t, record, "this link has been used")
	_, cookie, _ := strings.Cut(admin.Header.Get("Cookie"), "=")
	rig.Lacks(t, record+r.Log(), secret, cookie, admin.Header.Get("X-Iris-Token"))
}

func TestSecurityDashboardRefusesForgedRequests(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	visitor := dashboardVisitor(r)
	admin, other := dashboardAdmin(t, r, visitor), dashboardAdmin(t, r, visitor)
	port := admin.URL[strings.LastIndex(admin.URL, ":"):]

	for name, tc := range map[string]struct {
		c    *rig.Client
		want int
	}{
		"the cookie alone":        {admin.With("X-Iris-Token", ""), http.StatusUnauthorized},
		"the token alone":         {admin.With("Cookie", ""), http.StatusUnauthorized},
		"another session's token": {admin.With("X-Iris-Token", other.Header.Get("X-Iris-Token")), http.StatusUnauthorized},
		"no origin":               {admin.With("Origin", ""), http.StatusForbidden},
		"an opaque origin":        {admin.With("Origin", "null"), http.StatusForbidden},
		"another port":            {admin.With("Origin", "http://localhost:1"), http.StatusForbidden},
		"another scheme":          {admin.With("Origin", "https://localhost"+port), http.StatusForbidden},
		"a longer name":           {admin.With("Origin", "http://localhost.example"+port), http.StatusForbidden},
		"an embedding page":       {admin.With("Sec-Fetch-Site", "same-site"), http.StatusForbidden},
	} {
		if a := tc.c.Do("POST", "/api/security/lockdown", `{"team":"alpha"}`); a.Status != tc.want {
			t.Errorf("%s: a POST got %d, want %d", name, a.Status, tc.want)
		}
		if a := tc.c.Do("POST", "/auth/logout", ""); a.Status != tc.want {
			t.Errorf("%s: a logout got %d, want %d", name, a.Status, tc.want)
		}
		if _, status := dashboardSocket(t, tc.c); status != tc.want {
			t.Errorf("%s: a WebSocket got %d, want %d", name, status, tc.want)
		}
	}
	if r.Team("team-alpha").Revoked {
		t.Fatal("a refused request took effect")
	}

	for host, want := range map[string]int{
		"localhost": http.StatusOK, "127.0.0.1": http.StatusOK,
		"rebound.example": http.StatusForbidden, "localhost.example": http.StatusForbidden, "127.0.0.1.example": http.StatusForbidden,
	} {
		c := visitor.With("Host", host+port).With("Origin", "http://"+host+port)
		c.Want(c.Do("GET", "/", ""), want)
		c = admin.With("Host", host+port).With("Origin", "http://"+host+port)
		c.Want(c.Do("GET", "/api/status", ""), want)
	}

	name, _, _ := strings.Cut(admin.Header.Get("Cookie"), "=")
	planted := admin.With("Cookie", name+"=planted; "+admin.Header.Get("Cookie"))
	planted.Want(planted.Do("GET", "/api/status", ""), http.StatusOK)

	conn, _ := dashboardSocket(t, admin)
	admin.Want(admin.Do("POST", "/auth/logout", ""), http.StatusNoContent)
	wantDashboardSocketEnds(t, conn)
	admin.Want(admin.Do("GET", "/api/status", ""), http.StatusUnauthorized)
	other.Want(other.Do("GET", "/api/status", ""), http.StatusOK)
	if logouts := r.Audit("--event", "dashboard_logout"); len(logouts) != 1 {
		t.Errorf("the logouts on record are %+v", logouts)
	}
}

func TestSecurityDashboardHoldsOperatorKeysToTheirRules(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Configure(rig.M{"api": rig.M{"requiredHeaders": rig.M{"X-Site": "office"}}})
	key, _ := r.Operator("--role", "viewer")
	key.URL = r.Status().Daemon.DashboardURL
	key.Want(key.Do("GET", "/api/teams", ""), http.StatusForbidden, "X-Site")
	key = key.With("X-Site", "office")
	key.Want(key.Do("GET", "/api/teams", ""), http.StatusOK, "team-alpha")
	key.Want(key.Do("POST", "/api/teams/wake", `{"team":"alpha"}`), http.StatusForbidden, "team:wake")
	key.Want(key.With("Origin", "https://other.example").Do("GET", "/api/teams", ""), http.StatusForbidden)
	r.Configure(rig.M{"api": rig.M{"enabled": false}})
	key.Want(key.Do("GET", "/api/teams", ""), http.StatusForbidden, "api.enabled")
}

func TestSecurityDashboardOverHTTPS(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Configure(rig.M{"dashboard": rig.M{"http": nil, "https": testbed.FreePort(t), "selfsigned": true}})
	admin := dashboardAdmin(t, r, dashboardVisitor(r))
	rig.Contains(t, admin.URL+" "+admin.Header.Get("Cookie"), "https://", "__Host-")
	admin.Want(admin.Do("GET", "/api/status", ""), http.StatusOK)
}

func TestSecurityDashboardProviderLogin(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	provider := useDashboardProvider(t, r, rig.M{
		"loginScopes":  []string{"iris:admin", "iris:cache:read", "iris:teams:read"},
		"scopeMapping": rig.M{"iris:admin": []string{"admin"}, "iris:cache:read": []string{"cache:read"}},
	})
	visitor := dashboardVisitor(r)
	// comeBack goes through the provider, and is about to finish the login.
	comeBack := func(scopes ...string) *rig.Client {
		var begun struct{ URL, Ticket string }
		rig.Must(t, json.Unmarshal([]byte(visitor.Want(visitor.Do("POST", "/auth/begin", ""), http.StatusOK).Body), &begun))
		rig.Contains(t, begun.URL, "code_challenge_method=S256", url.QueryEscape(visitor.URL+"/auth/callback"))
		answer := provider.Login(t, begun.URL, "ada", scopes...).Query()
		return visitor.With("X-Iris-Ticket", begun.Ticket).With("X-Iris-State", answer.Get("state")).With("X-Iris-Code", answer.Get("code"))
	}
	finish := func(c *rig.Client) rig.Answer { return c.Do("POST", "/auth/finish", "") }

	first, second := comeBack("iris:admin"), comeBack("iris:admin")
	visitor.Want(finish(first.With("X-Iris-Ticket", "")), http.StatusUnauthorized)
	visitor.Want(finish(first.With("X-Iris-State", second.Header.Get("X-Iris-State"))), http.StatusUnauthorized)
	visitor.Want(finish(second.With("X-Iris-Code", first.Header.Get("X-Iris-Code"))), http.StatusUnauthorized)
	visitor.Want(finish(comeBack("iris:teams:read")), http.StatusForbidden, "no permission")
	if failures := r.Audit("--event", "auth_failure"); len(failures) != 4 {
		t.Errorf("the failed logins on record are %+v", failures)
	}

	honest := comeBack("iris:cache:read")
	reader := dashboardSession(t, visitor, finish(honest))
	visitor.Want(finish(honest), http.StatusUnauthorized)
	info := reader.Want(reader.Do("GET", "/auth/session", ""), http.StatusOK, `"permissions":["cache:read"]`, `"session_report"`)
	rig.Lacks(t, info.Body, `"status"`, `"send_message"`)
	reader.Want(reader.Do("GET", "/api/status", ""), http.StatusForbidden, "status:read")

	admin := dashboardSession(t, visitor, finish(comeBack("iris:admin")))
	conn, _ := dashboardSocket(t, admin)
	r.Configure(rig.M{"api": nil})
	admin.Want(admin.Do("GET", "/api/status", ""), http.StatusUnauthorized)
	wantDashboardSocketEnds(t, conn)
}
