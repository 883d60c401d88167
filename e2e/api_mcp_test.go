package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/testbed"
)

func toolCallBody(id int, tool, arguments string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q,"arguments":%s}}`, id, tool, arguments)
}

func cancelToolCall(c *rig.Client, id int) {
	body := fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%d}}`, id)
	c.Want(c.Do("POST", "/mcp", body), http.StatusAccepted)
}

func initializeMCP(c *rig.Client, revision string) rig.Answer {
	return c.Want(c.RPC("initialize", `{"protocolVersion":"`+revision+`","capabilities":{},"clientInfo":{"name":"test","version":"1"}}`), http.StatusOK)
}

func TestMCPOnTheOperatorPort(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	c, _ := r.Operator("--role", "operator", "--rate-limit", "100000")

	for _, revision := range mcp.ValidProtocolVersions {
		r.Stage(revision, func(t *testing.T) {
			link, err := transport.NewStreamableHTTP(c.URL+"/mcp", transport.WithHTTPBasicClient(c.HTTP),
				transport.WithHTTPHeaders(map[string]string{"Authorization": c.Header.Get("Authorization")}))
			rig.Must(t, err)
			peer := client.NewClient(link)
			defer func() { _ = peer.Close() }()
			rig.Must(t, peer.Start(t.Context()))
			hello, err := peer.Initialize(t.Context(), mcp.InitializeRequest{Params: mcp.InitializeParams{
				ProtocolVersion: revision, ClientInfo: mcp.Implementation{Name: "test", Version: "1"},
			}})
			rig.Must(t, err)
			tools, err := peer.ListTools(t.Context(), mcp.ListToolsRequest{})
			rig.Must(t, err)
			prompts, err := peer.ListPrompts(t.Context(), mcp.ListPromptsRequest{})
			rig.Must(t, err)
			if hello.ProtocolVersion != revision || len(tools.Tools) == 0 || len(prompts.Prompts) != 10 {
				t.Fatalf("got revision %s, %d tools and %d prompts", hello.ProtocolVersion, len(tools.Tools), len(prompts.Prompts))
			}
			result, err := peer.CallTool(t.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{
				Name: "send_message", Arguments: rig.M{"toTeam": "alpha", "message": ":say " + revision, "timeout": 0},
			}})
			rig.Must(t, err)
			rig.Contains(t, mcp.GetTextFromContent(result.Content[0]), `"response":"`+revision+`"`)
		})
	}

	r.Stage("list changes reach both kinds of listener", func(*testing.T) {
		const latest = mcp.LATEST_PROTOCOL_VERSION
		modern := c.With(mcp.HeaderProtocolVersion, latest).With(mcp.HeaderMethod, "subscriptions/listen").MCPFeed("POST", fmt.Sprintf(
			`{"jsonrpc":"2.0","id":1,"method":"subscriptions/listen","params":{"notifications":{"toolsListChanged":true},"_meta":{%q:%q,%q:{}}}}`,
			mcp.MetaKeyProtocolVersion, latest, mcp.MetaKeyClientCapabilities))
		modern.Await("acknowledged")
		legacy := c.MCPFeed("GET", "")
		r.Run("enable-reverse-mcp", "alpha", "--strict")
		modern.Await(mcp.MethodNotificationToolsListChanged)
		legacy.Await(mcp.MethodNotificationToolsListChanged)
	})
	r.Stage("an unknown revision", func(t *testing.T) {
		rig.Contains(t, initializeMCP(c, "1999-01-01").Body, mcp.LATEST_LEGACY_PROTOCOL_VERSION)
		c.Want(c.With(mcp.HeaderProtocolVersion, "1999-01-01").Call("get_date", "{}"), http.StatusBadRequest, `"supported"`, "2025-06-18")
	})
}

func TestSecurityCancellationIsScopedByCaller(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta")
	key, _ := r.Operator("--role", "operator")
	otherKey, _ := r.Operator("--role", "admin")
	door := r.Door("beta")
	session := func() string { return initializeMCP(key, "2025-06-18").Header.Get(mcp.HeaderSessionID) }
	mine := key.With(mcp.HeaderSessionID, session())

	hold := func(name string) <-chan rig.Answer {
		call := mine.Later("POST", "/mcp", toolCallBody(7, "send_message", `{"toTeam":"alpha","timeout":0,"message":":hold `+name+`\n:say finished"}`))
		testbed.Eventually(t, "the turn to begin", func() bool { return r.Model.Holding(name) == 1 })
		return call
	}
	call := hold("first")
	for _, other := range []*rig.Client{
		key, key.With(mcp.HeaderSessionID, session()), otherKey.With(mcp.HeaderSessionID, mine.Header.Get(mcp.HeaderSessionID)), door, r.OverSocket(),
	} {
		cancelToolCall(other, 7)
	}
	r.Model.Release("first")
	mine.Want(<-call, http.StatusOK, `"response":"finished"`)

	feed := otherKey.EventFeed("types=message")
	call = hold("second")
	cancelToolCall(mine, 7)
	mine.Want(<-call, http.StatusOK, `"isError":true`)
	feed.Await(`"status":"cancelled"`)
}

func TestSecurityEventsAreFilteredByPermission(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	clients, feeds := map[string]*rig.Client{}, map[string]*rig.Feed{}
	for _, permission := range []string{"status:read", "cache:read", "debug:read", "admin"} {
		clients[permission], _ = r.Operator("--permissions", permission)
		feeds[permission] = clients[permission].EventFeed("")
	}
	chosen := clients["admin"].EventFeed("types=message,changed")
	r.Tell("alpha", ":say the plan")
	r.Edit("team-alpha", rig.M{"description": "edited"})
	r.Run("status")

	wantOnly := func(f *rig.Feed, want string, maybe ...events.Type) {
		t.Helper()
		for _, kind := range strings.Fields(want) {
			f.Await(`{"type":"` + kind + `","timestamp"`)
		}
		got := f.Types()
		for _, kind := range append(maybe, "ready") {
			delete(got, kind)
		}
		if len(got) != len(strings.Fields(want)) {
			t.Errorf("want only %s, got %v", want, got)
		}
	}
	wantOnly(feeds["admin"], "conversation message changed activity audit log", events.Alert)
	wantOnly(feeds["status:read"], "conversation message changed", events.Alert)
	wantOnly(feeds["cache:read"], "activity")
	wantOnly(feeds["debug:read"], "audit log")
	wantOnly(chosen, "message changed")
	feeds["cache:read"].Await("the plan")
	rig.Lacks(t, feeds["status:read"].Text()+feeds["debug:read"].Text(), "the plan")

	blind, _ := r.Operator("--permissions", "team:tell")
	blind.Want(blind.Fetch("/api/events"), http.StatusForbidden, "error_id")
	blind.Want(clients["status:read"].Fetch("/api/events?types=audit"), http.StatusForbidden)
	blind.Want(clients["admin"].Fetch("/api/events?types=gossip"), http.StatusBadRequest, "gossip")
}
