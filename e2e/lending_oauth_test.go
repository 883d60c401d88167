package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/mcpservers"
	"github.com/iris-teams/iris/internal/testbed/oidc"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestSecurityHostedServerWithOAuth(t *testing.T) {
	t.Parallel()
	r, hosted, browser := rig.New(t), mcpservers.StartHosted(t), oidc.NewBrowser(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("team-inanna", host)
	recipe := strings.Replace(apiManualBlock(t, apiManualPage(t, "lending.md"), "## A hosted server", "console"), "https://tracker.example.com/mcp", hosted.URL, 1)
	before, after, found := strings.Cut(recipe, "iris upstream login tracker\n")
	if !found {
		t.Fatalf("the recipe has no login:\n%s", recipe)
	}
	login := func(t *testing.T, user string) {
		t.Helper()
		out, err := r.UpstreamLogin("tracker", func(link string) error {
			return chromedp.Do(browser, chromedp.Navigate(link), oidc.SignIn(user, "issues"))
		})
		rig.Must(t, err)
		rig.Contains(t, out, "signed in to tracker; tools: 1")
	}
	const command, whoami = "iris upstream login tracker", ":call tracker__whoami {}"

	r.Stage("the recipe signs in", func(t *testing.T) {
		rig.Contains(t, runRecipe(t, r, before), command)
		rig.Contains(t, r.Fail("upstream", "tools", "tracker"), "asks for a login", command)
		login(t, "alice")
		runRecipe(t, r, after)
		rig.Contains(t, r.Tell("inanna", whoami), "you are alice, by ***")
		rig.Contains(t, r.Run("upstream", "list"), "signed-in")
		rig.Lacks(t, r.Try("status").String(), command)
	})
	r.Stage("calls at once share one renewal, which outlasts the daemon", func(t *testing.T) {
		door := r.Door("inanna")
		hosted.Revoke("access")
		var calls []<-chan rig.Answer
		for i := range 6 {
			calls = append(calls, door.Later(http.MethodPost, "/mcp", toolCallBody(i, "tracker__whoami", "{}")))
		}
		for _, call := range calls {
			rig.Contains(t, (<-call).Body, "you are alice")
		}
		r.Run("daemon", "stop")
		hosted.Revoke("access")
		rig.Contains(t, r.Tell("inanna", whoami), "you are alice")
		if tokens := hosted.Tokens("refresh"); len(tokens.Issued) != 3 || tokens.Live != 1 {
			t.Errorf("want a login and two renewals, got %+v", tokens)
		}
	})
	r.Stage("the tokens are only in the keystore", func(t *testing.T) {
		tokens := append(hosted.Tokens("access").Issued, hosted.Tokens("refresh").Issued...)
		if !slices.ContainsFunc(tokens, func(token string) bool { return strings.Contains(r.ReadFile(".iris/secrets.json"), token) }) {
			t.Fatal("the keystore holds no token")
		}
		rig.Lacks(t, remoteSideText(t, host)+r.Log()+r.Run("audit-query", "--json", "--limit", "0")+
			r.ReadFile(".iris/config.yaml")+r.ReadFile(".iris/iris.db")+r.ReadFile(".iris/iris.db-wal"), tokens...)
	})
	r.Stage("a lapsed login is a warning until the next", func(t *testing.T) {
		hosted.Revoke("access")
		hosted.Revoke("refresh")
		rig.Contains(t, r.Tell("inanna", whoami), "has lapsed", command)
		rig.Contains(t, r.Try("status").String(), "has lapsed", command)
		r.Run("daemon", "stop")
		r.Run("daemon", "start")
		rig.Contains(t, r.Try("status").String(), "has lapsed", command)
		login(t, "alice")
		rig.Contains(t, r.Tell("inanna", whoami), "you are alice")
		rig.Lacks(t, r.Try("status").String(), command)
	})
	r.Stage("logout deletes and revokes", func(t *testing.T) {
		rig.Lacks(t, r.Try("upstream", "logout", "tracker").String(), "warning", "exit 1")
		if live := hosted.Tokens("refresh").Live + hosted.Tokens("access").Live; live != 0 {
			t.Errorf("%d tokens still work", live)
		}
		rig.Lacks(t, r.ReadFile(".iris/secrets.json"), "upstream-login")
		rig.Contains(t, r.Tell("inanna", whoami), "asks for a login")
		rig.Contains(t, r.Run("upstream", "logout", "tracker"), "has no login")
		rig.Contains(t, r.Run("audit-query", "--json", "--limit", "0"), `"upstream_login"`, `"upstream_logout"`)
	})
	r.Stage("so does remove", func(t *testing.T) {
		login(t, "alice")
		r.Run("upstream", "remove", "tracker")
		if rig.Lacks(t, r.ReadFile(".iris/secrets.json"), "upstream-login"); hosted.Tokens("refresh").Live != 0 {
			t.Error("the login was not revoked")
		}
		rig.Contains(t, r.Fail("upstream", "login", "tracker"), "there is no upstream")
	})
}
