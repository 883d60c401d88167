package e2e

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// sendArguments are those of a send_message that waits for its reply.
func sendArguments(to, message string) string {
	text, _ := json.Marshal(rig.M{"toTeam": to, "message": message, "timeout": 0})
	return string(text)
}

// doorRig has the local team-alpha, and the remote team-inanna, which may
// message it and is far from its rate limit.
func doorRig(t testing.TB, more ...rig.M) (*rig.Rig, *sshhost.Host) {
	r := rig.New(t)
	server := r.SSH(sshhost.Options{})
	r.Local("team-alpha")
	r.Remote("team-inanna", server, append([]rig.M{
		rig.Allow("send_message team_* list_teams get_date", "team-alpha"), rig.Rate(1_000_000, 60, 1),
	}, more...)...)
	return r, server
}

func refusalID(t *testing.T, a rig.Answer) string {
	t.Helper()
	_, rest, _ := strings.Cut(a.Body, `"error_id":"`)
	id, _, _ := strings.Cut(rest, `"`)
	if id == "" {
		t.Fatalf("no error_id in %s", a.Body)
	}
	return id
}

func TestSecurityDoorRefusals(t *testing.T) {
	t.Parallel()
	r, server := doorRig(t, rig.M{"reverseMcpPermissions": rig.M{
		"allowedTargets": []string{"team-alpha", "team-dev-*", "team-prod*"}, "deniedTargets": []string{"team-production"},
		"deniedTools": []string{"team_wake"},
	}})
	for _, name := range []string{"team-production", "team-devious", "team-dev-web"} {
		r.Local(name)
	}
	r.Remote("team-other", server, rig.Allow("*", "*"))
	door, other := r.Door("inanna"), r.Door("other")
	effects := filepath.Join(r.Home, "effects")
	send := func(to string) string { return sendArguments(to, ":append "+effects+" ran") }
	with := func(member string) string { return "{" + member + "," + send("team-alpha")[1:] }
	key := func(value string) *rig.Client { return door.With(trust.KeyHeader, value) }
	binding := func(value string) *rig.Client { return door.With(trust.BindingHeader, value) }

	ids := map[string]string{} // of each refusal, with the event that should record it
	for _, c := range []struct {
		name            string
		client          *rig.Client
		tool, arguments string
		status          int
		says, event     string
	}{
		{"wrong key", key(strings.Repeat("0", 64)), "send_message", send("alpha"), 401, "wrong", audit.EventAuthFailure},
		{"no key", key(""), "send_message", send("alpha"), 401, "missing", audit.EventAuthFailure},
		{"another team's key", key(other.Key()), "send_message", send("alpha"), 403, "another team", audit.EventAuthFailure},
		{"no binding", binding(""), "send_message", send("alpha"), 403, trust.BindingHeader, audit.EventHijack},
		{"unknown binding", binding(uuid.NewString()), "send_message", send("alpha"), 403, trust.BindingHeader, audit.EventHijack},
		{"another team's binding", binding(other.Header.Get(trust.BindingHeader)), "send_message", send("alpha"), 403, trust.BindingHeader, audit.EventHijack},
		{"foreign origin", door.With("Origin", "https://example.com"), "send_message", send("alpha"), 403, "origin", audit.EventRefused},
		{"foreign host", door.With("Host", "example.com"), "send_message", send("alpha"), 403, "Host", audit.EventRefused},
		{"tool not allowed", door, "session_delete", `{"toTeam":"alpha"}`, 403, "session_delete", audit.EventCall},
		{"tool denied", door, "team_wake", `{"team":"alpha"}`, 403, "team_wake", audit.EventCall},
		{"alias of a denied tool", door, "team_launch", `{"team":"alpha"}`, 403, "team_launch", audit.EventCall},
		{"operator's operation", door, "rotate_key", `{"team":"inanna"}`, 403, "rotate_key", audit.EventCall},
		{"target denied", door, "send_message", send("team-production"), 403, "team-production", audit.EventCall},
		{"target denied, by its short name", door, "send_message", send("production"), 403, "production", audit.EventCall},
		{"target denied, behind a NUL", door, "send_message", send("team-produc\x00tion"), 403, "team-production", audit.EventCall},
		{"near miss of a wildcard", door, "send_message", send("team-devious"), 403, "team-devious", audit.EventCall},
		{"wildcard as the target", door, "send_message", send("team-*"), 403, "team-*", audit.EventCall},
		{"wildcard as the tool", door, "*", `{}`, 403, "*", audit.EventCall},
		{"false fromTeam", door, "send_message", with(`"fromTeam":"team-other"`), 403, "fromTeam", audit.EventCall},
		{"case-variant key", door, "send_message", with(`"TOTEAM":"team-production"`), 400, "two spellings", audit.EventInvalid},
		{"repeated key", door, "send_message", with(`"toTeam":"team-production"`), 400, "toTeam", audit.EventInvalid},
		{"200 KB", door, "send_message", sendArguments("alpha", strings.Repeat("x", 200<<10)), 413, "102400", audit.EventTooLarge},
		{"20 levels", door, "send_message", with(`"x":` + strings.Repeat("[", 20) + strings.Repeat("]", 20)), 400, "deep", audit.EventInvalid},
		{"long array", door, "send_message", with(`"x":[` + strings.Repeat("0,", 1000) + `0]`), 400, "1000", audit.EventInvalid},
		{"long string", door, "send_message", with(`"x":"` + strings.Repeat("x", 10_001) + `"`), 400, "10000", audit.EventInvalid},
		{"not JSON", door, "send_message", `{`, 400, "JSON", audit.EventInvalid},
	} {
		t.Run(c.name, func(t *testing.T) {
			client := c.client.Within(t)
			a := client.Want(client.Call(c.tool, c.arguments), c.status, c.says, `"jsonrpc":"2.0"`)
			rig.Lacks(t, a.Body, r.Home, door.Key())
			rig.Contains(t, a.Header.Get("X-Content-Type-Options"), "nosniff")
			ids[refusalID(t, a)] = c.event
		})
		r.Run("team", "unblock", "inanna")
	}
	for _, e := range r.Audit("--team", "inanna", "--result", "failure") {
		if ids[e.RequestID] == e.Event && !e.Authorized {
			delete(ids, e.RequestID)
		}
	}
	if len(ids) > 0 {
		t.Errorf("refusals are missing from the audit log: %v", ids)
	}
	if got := r.ReadFile("effects"); got != "" {
		t.Fatalf("a refused call had an effect: %q", got)
	}

	door.Want(door.Call("send_message", send("dev-web")), 200, `"to":"team-dev-web"`)
	door.Want(door.Call("send_message", with(`"fromTeam":"inanna"`)), 200, `"from":"team-inanna"`)
	door.Want(door.Call("send_message", sendArguments("alpha", "a\x00b\x1bc\td")), 200, `"response":"echo: abc\td"`, `{"stripped":"iris removed control characters`)
	long := strings.Repeat("y", 90<<10)
	if got := rig.Result[wire.Reply](door, "send_message", sendArguments("alpha", long)).Response; got != "echo: "+long {
		t.Errorf("a long message came back with %d bytes", len(got))
	}
	listed := door.Want(door.RPC("tools/list", "{}"), 200, `"name":"send_message"`, `"name":"message_result"`, `"name":"team_sleep"`).Body
	rig.Lacks(t, listed, `"name":"team_wake"`, `"name":"team_launch"`, `"name":"team_wake_all"`, `"name":"session_delete"`)
	rig.Lacks(t, door.Want(door.Call("list_teams", "{}"), 200, "team-dev-web").Body, "team-production", "team-other", r.Home)
	for _, path := range []string{"/api/teams", "/metrics", "/health"} {
		door.Want(door.Do(http.MethodGet, path, ""), 404, "only /mcp")
	}
}

func TestSecurityDoorSpeaksOnlyPinnedTLS13(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	fingerprint := r.Status().Certificate.Fingerprint
	if pin := r.Team("inanna").CertPin; pin != fingerprint {
		t.Errorf("the team is pinned to %q, and not to %q", pin, fingerprint)
	}
	door.Want(door.Over(rig.PinnedTo(fingerprint)).Call("get_date", "{}"), 200)

	old := rig.PinnedTo(fingerprint)
	old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12
	for name, config := range map[string]*tls.Config{"another pin": rig.PinnedTo("sha256" + strings.Repeat(":AB", 32)), "TLS 1.2": old} {
		if a := door.Over(config).Call("get_date", "{}"); a.Err == nil {
			t.Errorf("%s got status %d", name, a.Status)
		}
	}
	plain := *door
	plain.URL = "http://" + door.Addr()
	if a := plain.Call("get_date", "{}"); a.Err == nil && a.Status != 400 {
		t.Errorf("plain HTTP got status %d", a.Status)
	}
	if calls := r.Audit("--tool", "get_date"); len(calls) != 1 {
		t.Errorf("only the first call should have arrived: %+v", calls)
	}
}

func TestSecurityDoorRateLimit(t *testing.T) {
	t.Parallel()
	r, server := doorRig(t, rig.M{"reverseMcpRateLimit": nil})
	r.Remote("team-brief", server, rig.Allow("get_date", ""), rig.Rate(1, 3600, 1))
	door, brief := r.Door("inanna"), r.Door("brief")

	for i := 1; i <= 30; i++ {
		a := door.Call("get_date", "{}")
		if i <= 20 {
			door.Want(a, 200)
		} else if wait, _ := strconv.Atoi(door.Want(a, 429, "rate limit").Header.Get("Retry-After")); wait < 200 || wait > 300 {
			t.Fatalf("call %d is told to wait %d seconds", i, wait)
		}
		if got, want := a.Header.Get("X-RateLimit-Remaining")+"/"+a.Header.Get("X-RateLimit-Limit"), fmt.Sprint(max(0, 20-i), "/20"); got != want {
			t.Fatalf("call %d has a budget of %s, want %s", i, got, want)
		}
	}
	door.Want(door.RPC("tools/list", "{}"), 200)
	if budget := r.Team("inanna").RateLimit; budget.BlockedUntil == 0 || budget.BreakerUntil != 0 {
		t.Fatalf("want a rate block and a closed breaker: %+v", budget)
	}
	r.Run("team", "unblock", "inanna")
	door.Want(door.Call("get_date", "{}"), 200)

	brief.Want(brief.Call("session_delete", `{"toTeam":"alpha"}`), 403) // a denied call counts
	brief.Want(brief.Call("get_date", "{}"), 429)
	testbed.Eventually(t, "the block to end", func() bool { return brief.Call("get_date", "{}").Status == 200 })
}

func TestSecurityDoorBreaker(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	for range 10 { // as another user of the host could
		door.Want(door.With(trust.KeyHeader, "guess").Call("get_date", "{}"), 401)
		door.Want(door.With(trust.KeyHeader, "").Call("get_date", strings.Repeat(" ", 110<<10)), 413)
	}
	for range 5 {
		door.Want(door.Call("get_date", "{}"), 200)
		door.Want(door.Call("session_delete", `{"toTeam":"alpha"}`), 403, "session_delete")
	}
	door.Want(door.Call("get_date", "{}"), 403, "circuit breaker")
	rig.Contains(t, r.Run("status"), "iris team unblock team-inanna")

	// Neither a new process nor a reload closes it.
	r.Edit("team-inanna", rig.M{"description": "edited"})
	r.Run("team", "sleep", "inanna")
	rig.Contains(t, r.Fail("team", "wake", "inanna"), "circuit breaker", "iris team unblock team-inanna")

	r.Run("team", "unblock", "inanna")
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	var changes []string
	for _, e := range r.Audit("--team", "inanna") {
		if strings.HasPrefix(e.Event, "circuit_breaker") {
			changes = append(changes, e.Event)
		}
	}
	if !slices.Equal(changes, []string{audit.EventBreakerOpen, audit.EventBreakerClosed}) {
		t.Fatalf("the breaker's record is %v", changes)
	}
}

func TestSecurityDoorWithNoRulesAllowsNothing(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t, rig.M{"reverseMcpPermissions": nil})
	woken := r.Try("team", "wake", "inanna")
	rig.Contains(t, woken.String(), "exit 0", "no rule lets it call anything", "iris team allow team-inanna")
	door := r.Door("inanna")
	door.Want(door.RPC("tools/list", "{}"), 200, `"tools":[]`)
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 403)

	r.Edit("team-inanna", rig.M{"reverseMcpPermissions": rig.M{"allowedTools": []string{"send_message"}}})
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), 403, "target")

	// A binding dies with its process, though the key lives on.
	r.Run("team", "sleep", "inanna")
	next := r.Door("inanna")
	next.Want(next.With(trust.BindingHeader, door.Header.Get(trust.BindingHeader)).RPC("tools/list", "{}"), 403)
}

func TestSecurityDoorNeedsItsAuditLog(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t)
	door := r.Door("inanna")
	send := sendArguments("alpha", ":append "+filepath.Join(r.Home, "effects")+" ran")

	release := r.HoldWriteLock("audit.db")
	rig.Lacks(t, door.Want(door.Call("send_message", send), 503, "audit log").Body, r.Home)
	rig.Lacks(t, door.Want(door.Call("list_teams", "{}"), 503).Body, "team-alpha")
	rig.Contains(t, r.Run("status"), "audit log cannot be written")
	if state := r.Team("alpha"); state.Status != "asleep" || len(state.Conversations) > 0 {
		t.Fatalf("the refused call reached its target: %+v", state)
	}

	release()
	testbed.Eventually(t, "calls to work again", func() bool { return door.Call("get_date", "{}").Status == 200 })
	door.Want(door.Call("send_message", send), 200)
	if got := r.ReadFile("effects"); got != "ran\n" {
		t.Fatalf("want the effect of the second call alone, got %q", got)
	}
	r.Run("audit-verify")
}

func TestSecurityARefusalDoesNotTellWhichTeamsExist(t *testing.T) {
	t.Parallel()
	r, _ := doorRig(t, rig.Allow("send_message", "team-*"))
	r.Local("hidden")
	door := r.Door("inanna")
	for _, name := range []string{"hidden", "absent"} {
		door.Want(door.Call("send_message", sendArguments(name, "hello")), 403, "target "+name+" is not allowed")
	}
	door.Want(door.Call("send_message", sendArguments("team-absent", "hello")), 200, "no team named")
}
