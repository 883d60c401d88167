package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/oidc"
)

// clientScenarios are those of MCP's conformance suite that iris must pass. The
// others are elicitation, which iris does not offer; the extensions for signing
// in without a browser; and sse-retry, which is judged by the wall clock.
var clientScenarios = strings.Fields(`initialize tools_call
	auth/metadata-default auth/metadata-var1 auth/metadata-var2 auth/metadata-var3 auth/basic-cimd auth/pre-registration
	auth/scope-from-www-authenticate auth/scope-from-scopes-supported auth/scope-omitted-when-undefined auth/scope-step-up auth/scope-retry-limit
	auth/token-endpoint-auth-basic auth/token-endpoint-auth-post auth/token-endpoint-auth-none
	auth/2025-03-26-oauth-metadata-backcompat auth/2025-03-26-oauth-endpoint-fallback
	auth/resource-mismatch auth/offline-access-scope auth/offline-access-not-supported`)

// onLoopback confines the suite's servers, which would listen on every interface.
const onLoopback = `const { prototype } = require("node:net").Server, listen = prototype._listen2;
prototype._listen2 = function (_address, port, _family, ...rest) { return listen.call(this, "127.0.0.1", port, 4, ...rest); };`

func TestIrisPassesTheClientConformanceScenarios(t *testing.T) {
	t.Parallel()
	r, browser := rig.New(t), oidc.NewBrowser(t)
	r.Run("daemon", "start")
	local := r.OverSocket()

	// play does what a user would: add the server, sign in when iris says so, and call a tool.
	play := func(scenario, address, context string) error {
		name := fmt.Sprint("s", slices.Index(clientScenarios, scenario))
		add := []string{"upstream", "add", name, "--url", address}
		var given struct {
			ID     string `json:"client_id"`
			Secret string `json:"client_secret"`
		}
		if _ = json.Unmarshal([]byte(context), &given); given.ID != "" {
			add = append(add, "--client-id", given.ID, "--client-secret", given.Secret)
		} else if scenario == "auth/basic-cimd" {
			add = append(add, "--client-id", "https://conformance-test.local/client-metadata.json") // a name, which nobody fetches
		}
		if out := r.Try(add...); out.Code != 0 {
			return fmt.Errorf("add: %s", out)
		}
		if given.Secret != "" { // the suite names no provider for it, so take the one that the refusal offers
			_, hint, _ := strings.Cut(r.Try("upstream", "login", name, "--print-url").String(), `it is "`)
			metadata, _, _ := strings.Cut(hint, `"`)
			r.Try("upstream", "remove", name)
			if out := r.Try(append(add, "--metadata-url", metadata)...); out.Code != 0 {
				return fmt.Errorf("add: %s", out)
			}
		}
		tool, args := "test-tool", "{}"
		if scenario == "tools_call" {
			tool, args = "add_numbers", `{"a":1,"b":2}`
		}
		for logins := 0; ; logins++ {
			answer := (<-local.Later(http.MethodPost, "/mcp", toolCallBody(1, name+"__"+tool, args))).Body
			switch {
			case scenario == "initialize" || strings.Contains(answer, `"result"`) && !strings.Contains(answer, `"isError":true`):
				return nil
			case logins == 2, logins == 1 && scenario == "auth/scope-retry-limit": // iris never signs in again by itself
				return fmt.Errorf("gave up: %s", answer)
			}
			if _, err := r.UpstreamLogin(name, func(link string) error { return chromedp.Do(browser, chromedp.Navigate(link)) }); err != nil {
				return err
			}
		}
	}
	refusals := map[string]string{"auth/resource-mismatch": "not its own address", "auth/scope-retry-limit": "wants a login with the scopes mcp:admin"}

	// The suite starts a command for each scenario, all at once. Ours reports here.
	var oneAtATime sync.Mutex
	driver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		scenario := req.FormValue("scenario")
		if !slices.Contains(clientScenarios, scenario) {
			return
		}
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		err := play(scenario, req.FormValue("url"), req.FormValue("context"))
		if want := cmp.Or(refusals[scenario], "<nil>"); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", scenario, err, want)
		}
	}))
	defer driver.Close()
	client := r.WriteFile("client", fmt.Sprintf(`#!/bin/sh
exec %s -s --noproxy '*' --data-urlencode "scenario=$MCP_CONFORMANCE_SCENARIO" --data-urlencode "context=$MCP_CONFORMANCE_CONTEXT" --data-urlencode "url=$1" %s
`, testbed.Need(t, "curl"), driver.URL))

	suite := exec.CommandContext(t.Context(), testbed.Node22(t), "--require", r.WriteFile("loopback.cjs", onLoopback),
		testbed.NPM(t, "@modelcontextprotocol/conformance/dist/index.js"), "client", "--suite", "all", "--verbose", "--command", client,
		"--timeout", fmt.Sprint(3*testbed.Patience.Milliseconds()))
	suite.Dir, suite.Env = r.Home, r.Env
	out, _ := suite.CombinedOutput() // it exits 1 for the scenarios that were not played
	_, summary, _ := strings.Cut(string(out), "SUITE SUMMARY")
	for _, scenario := range clientScenarios {
		if !strings.Contains(summary, "✓ "+scenario+":") {
			t.Fatalf("%s did not pass:\n%s", scenario, cmp.Or(summary, string(out)))
		}
	}
}
