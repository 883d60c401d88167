package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

// apiDocument is the OpenAPI document, as a client would read it.
type apiDocument struct {
	Paths      map[string]map[string]apiOperation
	Components struct{ Schemas map[string]*jsonschema.Schema }
}

type apiOperation struct {
	OperationID string
	Permission  string `json:"x-permission"`
	Security    *[]json.RawMessage
	Parameters  []struct{ Name string }
	RequestBody apiPayload
	Responses   map[string]apiPayload
}

type apiPayload struct {
	Content map[string]struct{ Schema *jsonschema.Schema }
}

func (p apiPayload) json() *jsonschema.Schema { return p.Content["application/json"].Schema }

func fetchAPIDocument(t *testing.T, c *rig.Client) (d apiDocument, routes map[string]apiOperation) {
	t.Helper()
	d, routes = rig.BodyAs[apiDocument](t, c.Want(c.Fetch("/api/openapi.json"), http.StatusOK)), map[string]apiOperation{}
	for path, methods := range d.Paths {
		for method, op := range methods {
			routes[strings.ToUpper(method)+" "+path] = op
		}
	}
	return d, routes
}

func wantFitsSchema(t *testing.T, what string, schema *jsonschema.Schema, text string) {
	t.Helper()
	resolved, err := schema.Resolve(nil)
	rig.Must(t, err)
	if err := resolved.Validate(rig.BodyAs[any](t, rig.Answer{Body: text})); err != nil {
		t.Errorf("%s does not fit its schema: %v\n%s", what, err, text)
	}
}

func wantSecurityHeaders(t *testing.T, what string, a rig.Answer) {
	t.Helper()
	for name, value := range map[string]string{
		"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "X-XSS-Protection": "1; mode=block",
		"Content-Security-Policy": "default-src 'none'", "Cache-Control": "no-store",
	} {
		if got := a.Header.Get(name); got != value {
			t.Errorf("%s (%d): %s is %q", what, a.Status, name, got)
		}
	}
}

func wantRateHeaders(t *testing.T, what string, a rig.Answer) {
	t.Helper()
	for _, name := range []string{"X-RateLimit-Limit", "X-RateLimit-Remaining", "X-RateLimit-Reset"} {
		if a.Header.Get(name) == "" {
			t.Errorf("%s (%d) lacks %s", what, a.Status, name)
		}
	}
}

// apiTour calls routes as the document describes them, and holds both the
// request and the answer to it.
type apiTour struct {
	*rig.Client
	t      *testing.T
	routes map[string]apiOperation
	left   map[string]bool
}

func (v apiTour) visit(route string, args rig.M) rig.Answer {
	v.t.Helper()
	op, documented := v.routes[route]
	if !documented {
		v.t.Fatalf("%s is not in the document", route)
	}
	delete(v.left, route)
	method, path, _ := strings.Cut(route, " ")
	body, query := "", url.Values{}
	if method == http.MethodPost {
		body = "{}"
		if args != nil {
			encoded, _ := json.Marshal(args)
			body = string(encoded)
		}
		wantFitsSchema(v.t, "the request to "+route, op.RequestBody.json(), body)
	} else {
		for name, value := range args {
			if query.Set(name, fmt.Sprint(value)); !slices.Contains(op.Parameters, struct{ Name string }{name}) {
				v.t.Errorf("%s has no parameter %s", route, name)
			}
		}
	}
	a := v.Want(v.Do(method, path+"?"+query.Encode(), body), http.StatusOK)
	if schema := op.Responses["200"].json(); schema != nil {
		wantFitsSchema(v.t, "the answer of "+route, schema, a.Body)
	} else if a.Header.Get("Content-Type") == "application/json" {
		v.t.Errorf("%s answers JSON, for which the document has no schema", route)
	}
	if wantSecurityHeaders(v.t, route, a); op.Security == nil {
		wantRateHeaders(v.t, route, a)
	}
	return a
}

func (v apiTour) each(args rig.M, routes ...string) {
	v.t.Helper()
	for _, route := range routes {
		v.visit(route, args)
	}
}

func TestAPIAnswersAsItsDocumentSays(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	dir := r.Local("team-alpha")
	admin, _ := r.Operator("--role", "admin", "--rate-limit", "100000")
	document, routes := fetchAPIDocument(t, admin)
	v := apiTour{admin, t, routes, map[string]bool{}}
	for route := range routes {
		v.left[route] = true
	}
	for _, spec := range wire.All() {
		if op := routes[spec.Route]; op.OperationID != spec.Name || op.Permission != string(spec.Permission) {
			t.Errorf("the document has %s as %+v", spec.Route, op)
		}
	}
	feed := admin.EventFeed("")

	team, to := rig.M{"team": "alpha"}, rig.M{"toTeam": "alpha"}
	v.each(nil, "GET /api/status", "GET /api/teams/status", "GET /api/approvals", "GET /api/upstreams", "GET /api/alerts") // while lists are empty
	v.each(team, "POST /api/teams/wake")
	v.each(rig.M{"toTeam": "alpha", "message": ":call get_date {}"}, "POST /api/teams/tell")
	queued := rig.BodyAs[wire.Reply](t, v.visit("POST /api/teams/queue", rig.M{"toTeam": "alpha", "message": ":say hi"}))
	rig.Contains(t, v.visit("GET /api/messages/result", rig.M{"messageId": queued.MessageID, "timeout": 0}).Body, `"response":"hi"`)
	v.each(team, "GET /api/teams/report", "POST /api/teams/cancel", "POST /api/teams/unblock", "POST /api/teams/assume-stopped")
	v.each(rig.M{"agentType": "debugger"}, "GET /api/agent")
	v.each(to, "GET /api/teams/fork-plan", "POST /api/teams/fork", "POST /api/teams/compact", "POST /api/teams/reboot", "POST /api/teams/delete-session")
	tourApprovals(v)
	tourKeysAndUpstreams(v)
	rig.Must(t, exec.Command(testbed.Need(t, "git"), "init", "-q", dir).Run())
	r.WriteFile("projects/team-alpha/notes.txt", "new\n")
	rig.Contains(t, v.visit("GET /api/teams/diff", team).Body, "notes.txt")
	v.visit("POST /api/jobs/new", rig.M{"team": "alpha", "job": "review", "inPlace": true})
	rig.Contains(t, v.visit("GET /api/jobs", team).Body, "review")
	v.visit("POST /api/jobs/remove", rig.M{"team": "alpha", "job": "review"})
	v.each(rig.M{"team": "alpha", "tools": []string{"get_logs"}}, "POST /api/teams/disallow", "POST /api/teams/allow")
	v.visit("POST /api/markdown", rig.M{"texts": []string{"# A *title*"}})
	v.each(nil, "POST /api/doctor/steps", "POST /api/queue/release", "GET /api/files/limits")
	v.each(nil, "POST /api/teams/wake-all", "GET /api/teams", "GET /api/teams/status", "GET /api/status", "GET /api/me", "GET /api/date",
		"GET /api/access", "GET /api/logs", "GET /api/audit", "GET /api/audit/export", "GET /api/audit/verify", "GET /api/audit/activity",
		"GET /api/metrics", "GET /metrics", "POST /api/alerts/test", "POST /api/doctor", "GET /api/security/report", "GET /health", "GET /api/openapi.json")
	v.each(team, "POST /api/teams/sleep", "POST /api/transcripts/clear")
	for _, command := range strings.Fields("revoke-key disable-reverse-mcp kill-tunnel lockdown lift-lockdown rotate-key enable-reverse-mcp update-cert-fingerprint") {
		v.visit("POST /api/security/"+command, team)
	}
	v.visit("POST /api/teams/add", rig.M{"name": "beta", "path": dir})
	v.visit("POST /api/teams/remove", rig.M{"team": "beta"})
	config := rig.BodyAs[wire.ConfigText](t, v.visit("GET /api/config", nil))
	v.visit("POST /api/config", rig.M{"text": config.Text + "# saved\n", "revision": config.Revision})

	for frame := range strings.Lines(feed.Text()) {
		wantFitsSchema(t, "an event", document.Components.Schemas["Event"], frame)
	}
	for route, status := range map[string]int{
		"GET /api/nothing": 404, "DELETE /api/teams": 404, "GET /api/events": 400, "GET /api/stream": 400, "POST /api/teams/wake": 400, "POST /api/dashboard/link": 403,
	} {
		method, path, _ := strings.Cut(route, " ")
		wantFitsSchema(t, route, document.Components.Schemas["Error"], admin.Want(admin.Do(method, path, ""), status, "error_id").Body)
	}
	local := r.OverSocket()
	wantFitsSchema(t, "a link", routes["POST /api/dashboard/link"].Responses["200"].json(),
		local.Want(local.Do("POST", "/api/dashboard/link", ""), http.StatusOK).Body)
	v.each(nil, "POST /api/security/regenerate-cert", "POST /api/daemon/stop")

	// These are no plain JSON calls, or need a provider; other tests make them.
	elsewhere := []string{
		"GET /.well-known/oauth-protected-resource", "GET /.well-known/oauth-protected-resource/mcp",
		"GET /api/events", "GET /api/files", "GET /api/stream", "GET /mcp", "POST /api/dashboard/link", "POST /api/files", "POST /api/files/return",
		"POST /api/upstreams/login", "POST /api/upstreams/login/finish", "POST /mcp",
	}
	if left := slices.Sorted(maps.Keys(v.left)); !slices.Equal(left, elsewhere) {
		t.Errorf("the routes not visited are %q, want %q", left, elsewhere)
	}
}

func tourApprovals(v apiTour) {
	for _, answer := range []string{"allow", "deny"} {
		asking := v.Later("POST", "/api/approvals/ask", `{"tool_name":"deploy","input":{"to":"prod"}}`)
		var list wire.ApprovalList
		testbed.Eventually(v.t, "a pending approval", func() bool {
			list = rig.BodyAs[wire.ApprovalList](v.t, v.visit("GET /api/approvals", nil))
			return len(list.Approvals) == 1
		})
		v.visit("POST /api/approvals/"+answer, rig.M{"id": list.Approvals[0].ID})
		verdict := v.Want(<-asking, http.StatusOK, `"behavior":"`+answer)
		wantFitsSchema(v.t, "a verdict", v.routes["POST /api/approvals/ask"].Responses["200"].json(), verdict.Body)
	}
	delete(v.left, "POST /api/approvals/ask")

	v.visit("POST /api/teams/queue", rig.M{"toTeam": "alpha", "message": askUser("Which database?")})
	var list wire.ApprovalList
	testbed.Eventually(v.t, "a question", func() bool {
		list = rig.BodyAs[wire.ApprovalList](v.t, v.visit("GET /api/approvals", nil))
		return len(list.Approvals) == 1
	})
	v.visit("POST /api/approvals/answer", rig.M{"id": list.Approvals[0].ID, "answers": []string{"2"}})
	v.visit("GET /api/messages/result", rig.M{"messageId": list.Approvals[0].MessageID, "timeout": 0})
	v.visit("POST /api/approvals/forget", rig.M{"team": "alpha"})
	v.Want(v.Do("POST", "/api/teams/open", `{"team":"alpha"}`), http.StatusForbidden, "own machine")
	delete(v.left, "POST /api/teams/open")
}

func tourKeysAndUpstreams(v apiTour) {
	key := rig.BodyAs[wire.NewKey](v.t, v.visit("POST /api/keys", rig.M{"name": "ci", "role": "viewer", "expiresDays": 0}))
	key = rig.BodyAs[wire.NewKey](v.t, v.visit("POST /api/keys/rotate", rig.M{"id": key.ID}))
	v.visit("POST /api/keys/revoke", rig.M{"id": key.ID})
	v.visit("GET /api/keys", rig.M{"active": false})

	lender, notes := startLender(v.t), rig.M{"name": "notes"}
	v.visit("POST /api/upstreams/add", rig.M{"name": "notes", "url": lender.URL})
	v.visit("POST /api/upstreams/tools", notes)
	lender.offer("hello", "changed")
	rig.Contains(v.t, v.visit("POST /api/upstreams/tools", notes).Body, `"held"`)
	v.each(nil, "GET /api/upstreams", "GET /api/alerts")
	v.each(notes, "POST /api/upstreams/approve", "POST /api/upstreams/logout", "POST /api/upstreams/remove")
}

func TestSecurityEveryRouteNeedsItsPermission(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Configure(rig.M{"api": rig.M{"rateLimit": rig.M{"maxRequests": 100000}}})
	admin, _ := r.Operator("--role", "admin")
	_, routes := fetchAPIDocument(t, admin)
	stranger := admin.With("Authorization", "")
	public := []string{"GET /health", "GET /.well-known/oauth-protected-resource", "GET /.well-known/oauth-protected-resource/mcp"}
	for route, op := range routes {
		method, path, _ := strings.Cut(route, " ")
		a := stranger.Do(method, path, "")
		open := slices.Contains(public, route)
		if wantSecurityHeaders(t, route, a); open != (op.Security != nil) || open == (a.Status == http.StatusUnauthorized) {
			t.Errorf("%s answers %d to no credentials, and has the security %v", route, a.Status, op.Security)
		}
		if !open {
			rig.Contains(t, a.Header.Get("WWW-Authenticate")+a.Body, "Bearer", "error_id")
		}
	}

	const viewer = "status:read cache:read"
	for flag, has := range map[string]string{
		"--role=viewer":                        viewer,
		"--role=operator":                      viewer + " team:tell team:wake",
		"--role=developer":                     viewer + " team:tell team:wake team:sleep team:clear debug:read",
		"--permissions=team:*":                 "team:tell team:wake team:sleep team:cancel team:clear team:compact team:fork",
		"--permissions=cache:write,debug:read": "cache:write debug:read",
	} {
		c, _ := r.Operator(flag)
		tools := c.Want(c.RPC("tools/list", "{}"), http.StatusOK).Body
		for _, spec := range wire.All() {
			if spec.Permission == "" {
				continue // the event stream, which goes by type
			}
			// With no teams and no arguments, what is allowed changes nothing.
			method, path, _ := strings.Cut(spec.Route, " ")
			allowed := slices.Contains(strings.Fields(has), routes[spec.Route].Permission)
			answers := []rig.Answer{c.Do(method, path, "")}
			if spec.Tool {
				answers = append(answers, c.Call(spec.Name, "{}"))
			}
			for _, a := range answers {
				if a.Err != nil || a.Status >= 500 || a.Status == http.StatusUnauthorized || allowed == (a.Status == http.StatusForbidden) {
					t.Errorf("%s, %s: allowed is %v, but got %d %s %v", flag, spec.Route, allowed, a.Status, a.Body, a.Err)
				}
			}
			if listed := strings.Contains(tools, `"name":"`+spec.Name+`"`); listed != (allowed && spec.Tool) {
				t.Errorf("%s: %s is listed: %v", flag, spec.Name, listed)
			}
		}
	}
}

func TestSecurityAPIErrorsAreOnRecordAndTellNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-lost", rig.M{"claudePath": r.Home + "/missing/claude"})
	r.Settings(rig.M{"limits": rig.M{"operatorRequestBytes": 2000}})
	r.Configure(rig.M{"upstreams": rig.M{"gone": rig.M{"command": r.Home + "/missing/server"}}})
	admin, _ := r.Operator("--role", "admin")
	viewer, _ := r.Operator("--role", "viewer")
	const tell = `{"toTeam":"lost","message":"hi","timeout":0}`

	ids := map[string]string{}
	for _, c := range []struct {
		what   string
		answer rig.Answer
		status int
		known  bool // the caller was identified
	}{
		{"a wrong key", admin.Bearer("iris_sk_" + strings.Repeat("a", 40)).Fetch("/api/teams"), 401, false},
		{"a foreign origin", admin.With("Origin", "https://other.example").Fetch("/api/teams"), 403, false},
		{"too much", admin.Do("POST", "/api/teams/tell", strings.Repeat(" ", 2001)), 413, false},
		{"no permission", viewer.Do("POST", "/api/teams/tell", tell), 403, true},
		{"no permission over MCP", viewer.Call("send_message", tell), 403, true},
		{"broken JSON", admin.Do("POST", "/api/teams/tell", "{"), 400, true},
		{"a batch", admin.Do("POST", "/mcp", "[]"), 400, true},
		{"an unknown argument", admin.Do("POST", "/api/teams/wake", `{"teem":"lost"}`), 400, true},
		{"a query on a POST", admin.Do("POST", "/api/teams/sleep?force=true", `{"team":"lost"}`), 400, true},
		{"a repeated parameter", admin.Fetch("/api/status?team=a&team=b"), 400, true},
		{"no route", admin.Fetch("/api/nothing"), 404, true},
		{"no upgrade", admin.Fetch("/api/events"), 400, true},
		{"no team", admin.Do("POST", "/api/teams/wake", `{"team":"nobody"}`), 404, true},
		{"a failed wake", admin.Do("POST", "/api/teams/wake", `{"team":"lost"}`), 502, true},
		{"a failed message", admin.Do("POST", "/api/teams/tell", tell), 502, true},
		{"a failed tool", admin.Call("send_message", tell), 200, true},
		{"a failed upstream", admin.Do("POST", "/api/upstreams/tools", `{"name":"gone"}`), 502, true},
		{"a failed lent tool", admin.Call("gone__x", "{}"), 200, true},
	} {
		a := admin.Want(c.answer, c.status)
		rig.Lacks(t, a.Body, r.Home, "missing/", "goroutine", ".go:")
		if wantSecurityHeaders(t, c.what, a); c.known {
			wantRateHeaders(t, c.what, a)
		}
		_, id, _ := strings.Cut(a.Body, `"error_id":"`)
		id, _, _ = strings.Cut(id, `"`)
		ids[c.what] = id
	}
	recorded := map[string]bool{}
	for _, e := range r.Audit("--result", "failure") {
		recorded[e.RequestID] = true
	}
	for what, id := range ids {
		if !recorded[id] {
			t.Errorf("%s: the error_id %q is no failure's requestId", what, id)
		}
	}
	// The cause is kept for the user at this machine.
	rig.Contains(t, r.Log(), ids["a failed wake"], "missing/claude")
	rig.Contains(t, rig.BodyAs[wire.ErrorBody](t, r.OverSocket().Do("POST", "/api/teams/wake", `{"team":"lost"}`)).Error, "missing/claude")
}
