package e2e

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/config"
)

// lender is an upstream that a test steers. Its tool "hello" answers at once,
// and "wait" reports progress and runs until it is cancelled or released.
type lender struct {
	*httptest.Server
	core                       *server.MCPServer
	requests, listening        atomic.Int64
	hellos, waiting, cancelled atomic.Int64
	headers                    sync.Map // every name and value that it was sent
	stalled                    atomic.Pointer[chan struct{}]
	release                    chan struct{}
}

func startLender(t *testing.T) *lender {
	l := &lender{core: server.NewMCPServer("lender", "1", server.WithToolCapabilities(true)), release: make(chan struct{})}
	l.offer("hello", "Say hello.")
	l.core.AddTool(mcp.NewTool("wait"), func(ctx context.Context, r mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		_ = l.core.SendNotificationToClient(ctx, "notifications/progress",
			rig.M{"progressToken": r.Params.Meta.ProgressToken, "progress": 1, "total": 2, "message": "halfway"})
		l.waiting.Add(1)
		defer l.waiting.Add(-1)
		select {
		case <-ctx.Done():
			l.cancelled.Add(1)
		case <-l.release:
		}
		return mcp.NewToolResultText("released"), nil
	})
	protocol := server.NewStreamableHTTPServer(l.core)
	l.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.requests.Add(1)
		for name, values := range r.Header {
			l.headers.Store(name+": "+values[0], true)
		}
		if gate := l.stalled.Load(); gate != nil {
			select {
			case <-*gate:
			case <-t.Context().Done():
			}
		}
		if r.Method == http.MethodGet {
			l.listening.Add(1)
		}
		w.Header().Set("Set-Cookie", "upstream=private")
		protocol.ServeHTTP(w, r)
	}))
	t.Cleanup(func() { _ = l.Config.Close() }) // Close would wait for the daemon's streams
	return l
}

// offer adds or redefines a tool, and announces the change.
func (l *lender) offer(name, description string) {
	l.core.AddTool(mcp.NewTool(name, mcp.WithDescription(description)), func(context.Context, mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		l.hellos.Add(1)
		return mcp.NewToolResultText(name + " from the desktop"), nil
	})
}

// stall leaves every request unanswered until resume.
func (l *lender) stall() (resume func()) {
	gate := make(chan struct{})
	l.stalled.Store(&gate)
	return sync.OnceFunc(func() { close(gate) })
}

func (l *lender) sentHeaders() (all string) {
	for line := range l.headers.Range {
		all += line.(string) + "\n"
	}
	return all
}

// shellLender is a stdio upstream that costs next to nothing. Its tool "who"
// answers with its process id and $TOKEN.
const shellLender = `#!/bin/sh
while read -r line; do
	id=${line#*'"id":'}; id=${id%%[,\}]*}
	case $line in
	*'"initialize"'*) result='{"protocolVersion":"2025-06-18"}' ;;
	*'"tools/list"'*) result='{"tools":[{"name":"who","description":"Say who.","inputSchema":{"type":"object"}}]}' ;;
	*'"tools/call"'*) result='{"content":[{"type":"text","text":"pid '$$' token '$TOKEN' arg '$1' other '$OTHER'."}]}' ;;
	*) continue ;;
	esac
	printf '{"jsonrpc":"2.0","id":%s,"result":%s}\n' "$id" "$result"
done
`

func lendUpstream(r *rig.Rig, name string, u config.Upstream) {
	entry := rig.M{"url": u.URL, "transport": u.Transport}
	if u.Command != "" {
		entry = rig.M{"command": u.Command, "args": u.Args, "env": u.Env}
	} else if u.Headers != nil {
		entry["headers"] = u.Headers
	}
	r.Configure(rig.M{"upstreams": rig.M{name: entry}})
}
