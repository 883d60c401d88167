package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
)

// keyStreams is everything that one key can hold open.
type keyStreams struct {
	events, mcp *rig.Feed
	rest, call  <-chan rig.Answer
}

// openKeyStreams waits on approvals, which need no team and show when they have begun.
func openKeyStreams(t *testing.T, r *rig.Rig, c *rig.Client) keyStreams {
	const ask = `{"tool_name":"deploy","input":{}}`
	s := keyStreams{
		c.EventFeed(""), c.MCPFeed("GET", ""),
		c.Later("POST", "/api/approvals/ask", ask), c.Later("POST", "/mcp", toolCallBody(1, "permissions__approve", ask)),
	}
	local := r.OverSocket()
	testbed.Eventually(t, "both calls to wait", func() bool {
		return len(s.rest) > 0 || strings.Count(local.Fetch("/api/approvals").Body, "deploy") == 2
	})
	return s
}

func (s keyStreams) wantEnded(t *testing.T, c *rig.Client, why string) {
	t.Helper()
	if err := s.events.End(); websocket.CloseStatus(err) != websocket.StatusPolicyViolation {
		t.Errorf("the event stream ended with %v", err)
	}
	_ = s.mcp.End()
	c.Want(<-s.rest, http.StatusOK, `"deny"`)
	c.Want(<-s.call, http.StatusOK, `"deny"`)
	c.Want(c.Fetch("/api/teams"), http.StatusUnauthorized, why)
}

func TestSecurityAPIKeys(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	port := r.Stranger()
	listed := func(id string, flags ...string) (status string, uses int64) {
		for _, k := range rig.JSON[wire.KeyList](r, append([]string{"key", "list"}, flags...)...).Keys {
			if k.ID == id {
				return k.Status, k.UsageCount
			}
		}
		return "", 0
	}

	r.Stage("are shown once, counted and kept", func(t *testing.T) {
		key := rig.JSON[wire.NewKey](r, "key", "generate", "ci", "--env", "prod")
		if !regexp.MustCompile(`^iris_sk_prod_[0-9A-Za-z]{40}$`).MatchString(key.Secret) || key.ExpiresAt.Sub(key.CreatedAt) != 30*24*time.Hour {
			t.Fatalf("got %+v", key)
		}
		port.Want(port.Bearer(key.Secret).Fetch("/api/teams"), http.StatusOK, "team-alpha")
		port.Want(port.With("X-API-Key", key.Secret).Fetch("/api/teams"), http.StatusOK)
		port.Want(port.Fetch("/api/teams?access_token="+key.Secret), http.StatusUnauthorized)
		rig.Contains(t, r.Audit("--tool", "list_teams")[0].Identity, "apikey:"+key.ID, "ci")
		r.Run("daemon", "stop")
		if status, uses := listed(key.ID); status != "active" || uses != 2 {
			t.Errorf("after a restart the key is %s, with %d uses", status, uses)
		}
		rig.Lacks(t, r.Run("key", "list")+r.Run("key", "list", "--json"), key.Secret)
		rig.Must(t, filepath.WalkDir(r.IrisHome, func(path string, entry os.DirEntry, _ error) error {
			if entry.Type().IsRegular() {
				if data, _ := os.ReadFile(path); strings.Contains(string(data), key.Secret) {
					t.Errorf("%s holds the key", path)
				}
			}
			return nil
		}))

		r.Run("daemon", "stop")
		r.Run("key", "revoke", key.ID)
		port = r.Stranger()
		port.Want(port.Bearer(key.Secret).Fetch("/api/teams"), http.StatusUnauthorized, "revoked")
	})

	r.Stage("revocation ends what is open", func(t *testing.T) {
		c, id := r.Operator("--role", "operator")
		bystander, _ := r.Operator()
		streams, other := openKeyStreams(t, r, c), bystander.EventFeed("")
		waiting := c.Later("POST", "/api/teams/tell", `{"toTeam":"alpha","message":":hold turn","timeout":0}`)
		testbed.Eventually(t, "the turn to begin", func() bool { return r.Model.Holding("turn") == 1 })
		r.Run("key", "revoke", id)
		streams.wantEnded(t, c, "revoked")
		c.Want(<-waiting, http.StatusUnauthorized, "revoked", "error_id")
		r.Model.Release("turn")
		other.Await(`"status":"done"`)
		if status, _ := listed(id, "--active"); status != "" {
			t.Errorf("a revoked key is listed among the active as %s", status)
		}
	})

	r.Stage("rotation ends the old key", func(t *testing.T) {
		c, id := r.Operator("--role", "operator")
		streams := openKeyStreams(t, r, c)
		next := c.Bearer(r.Run("key", "rotate", id))
		streams.wantEnded(t, c, "revoked")
		next.Want(next.Do("POST", "/api/teams/wake", `{"team":"alpha"}`), http.StatusOK)
		next.Want(next.Fetch("/api/keys"), http.StatusForbidden)
		rig.Contains(t, r.Fail("key", "rotate", "000000000000"), "no")
	})

	r.Stage("expiry ends what is open", func(t *testing.T) {
		// The key must outlast the opening of its streams, however slow the machine is today.
		began := time.Now()
		c, id := r.Operator("--role", "operator")
		streams := openKeyStreams(t, r, c)
		lifetime := 3*time.Second + 10*time.Since(began)
		r.Run("key", "revoke", id)
		streams.wantEnded(t, c, "revoked")

		key := rig.JSON[wire.NewKey](r, "key", "generate", "brief", "--role", "operator", "--expires", fmt.Sprint(lifetime.Hours()/24))
		c = c.Bearer(key.Secret)
		openKeyStreams(t, r, c).wantEnded(t, c, "expired")
		if status, _ := listed(key.ID); status != "expired" || time.Now().Before(*key.ExpiresAt) {
			t.Errorf("the key is %s, and expires at %v", status, key.ExpiresAt)
		}
	})

	r.Stage("open no door, and a team's key opens no port", func(*testing.T) {
		admin, _ := r.Operator("--role", "admin")
		secret, door := strings.TrimPrefix(admin.Header.Get("Authorization"), "Bearer "), r.Door("alpha")
		bare := door.With(trust.KeyHeader, "")
		for _, c := range []*rig.Client{
			bare.Bearer(secret), bare.With("X-API-Key", secret), bare.With(trust.KeyHeader, secret),
			port.Bearer(door.Key()), port.With("X-API-Key", door.Key()), door.Via(port.URL, port.HTTP),
		} {
			c.Want(c.Call("list_teams", "{}"), http.StatusUnauthorized)
		}
		door.Want(door.Bearer(secret).Fetch("/api/teams"), http.StatusNotFound)
		door.Want(door.Bearer(secret).Call("key_generate", `{"name":"x"}`), http.StatusOK, "no tool of that name")
	})
}

func TestSecurityOneKeyCannotFillThePort(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	greedy, id := r.Operator("--rate-limit", "1000")
	admin, _ := r.Operator("--role", "admin")
	// Neither an answer nor a refusal stays counted as open.
	greedy.Want(greedy.Fetch("/api/date"), http.StatusOK)
	greedy.Want(greedy.Do("POST", "/api/teams/wake", "{"), http.StatusBadRequest)
	var streams []*rig.Feed
	for range 128 {
		streams = append(streams, greedy.EventFeed("types=changed"))
	}
	if a := greedy.Want(greedy.Fetch("/api/date"), http.StatusTooManyRequests, "128 calls and streams"); a.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	admin.Want(admin.Do("POST", "/api/keys/revoke", `{"id":"`+id+`"}`), http.StatusOK)
	for _, stream := range streams {
		if err := stream.End(); websocket.CloseStatus(err) != websocket.StatusPolicyViolation {
			t.Fatalf("a stream ended with %v", err)
		}
	}
}

func TestSecurityOperatorRateLimits(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	usual, _ := r.Operator()
	small, smallID := r.Operator("--rate-limit", "2")
	wantBudget := func(a rig.Answer, limit, remaining int) {
		t.Helper()
		if got := a.Header.Get("X-RateLimit-Limit") + " " + a.Header.Get("X-RateLimit-Remaining"); got != fmt.Sprint(limit, remaining) {
			t.Fatalf("the limit and what remains are %s, want %d %d", got, limit, remaining)
		}
	}

	// A refused call counts, and REST and MCP share the budget. A listing is free.
	wantBudget(small.Want(small.Fetch("/api/keys"), http.StatusForbidden), 2, 1)
	wantBudget(small.Want(small.RPC("tools/list", "{}"), http.StatusOK), 2, 1)
	wantBudget(small.Want(small.Call("get_date", "{}"), http.StatusOK), 2, 0)
	over := small.Want(small.Fetch("/api/date"), http.StatusTooManyRequests, "error_id")
	if wait, _ := strconv.Atoi(over.Header.Get("Retry-After")); wait < 600 || wait > 901 {
		t.Errorf("Retry-After is %d, in a window of 900 seconds", wait)
	}
	small.Want(small.Call("get_date", "{}"), http.StatusTooManyRequests)
	rig.Contains(t, r.Audit("--event", audit.EventRateLimited)[0].Identity, smallID)

	local := r.OverSocket()
	for range 110 {
		local.Want(local.Fetch("/api/alerts"), http.StatusOK)
		usual.Want(usual.Fetch("/metrics"), http.StatusOK)
	}
	small.Want(small.Fetch("/metrics"), http.StatusOK)
	for left := 99; left >= 0; left-- {
		wantBudget(usual.Want(usual.Fetch("/api/alerts"), http.StatusOK), 100, left)
	}
	usual.Want(usual.Fetch("/api/alerts"), http.StatusTooManyRequests, "100 requests in 15m")

	r.Configure(rig.M{"api": rig.M{"auth": rig.M{"failedAttempts": rig.M{"max": 3, "windowMs": "1h"}}}})
	good, _ := r.Operator()
	wrong := good.Bearer("iris_sk_" + strings.Repeat("a", 40))
	for range 3 {
		wrong.Want(wrong.Fetch("/api/date"), http.StatusUnauthorized)
	}
	if a := wrong.Want(wrong.Fetch("/api/date"), http.StatusTooManyRequests, "failed attempts"); a.Header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	good.Want(good.Fetch("/api/date"), http.StatusOK)
}
