package upstream

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed/mcpservers"
)

func TestEverythingPassesThrough(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		r := newRig(t, mcpservers.Everything(t, transport))
		contains(t, r.call("a", "echo", `{"message":"héllo\n"}`), `Echo: héllo\n`)
		contains(t, r.call("a", "get-tiny-image", ""), `"type":"image"`, `"mimeType":"image/png"`)
		contains(t, r.call("a", "get-resource-links", `{"count":2}`), `"type":"resource_link"`)
		contains(t, r.call("a", "get-resource-reference", `{"resourceType":"Blob"}`), `"type":"resource"`, `"blob"`)
		contains(t, r.call("a", "get-annotated-message", `{"messageType":"error"}`), `"audience"`, `"priority"`)
		contains(t, r.call("a", "get-structured-content", `{"location":"Chicago"}`), `"structuredContent"`)

		weather, _ := r.Lookup("up__get-structured-content")
		contains(t, string(weather.Definition), `"name":"up__get-structured-content"`, `"outputSchema"`, `"annotations"`, `"execution"`)
		equal(t, weather.ReadOnly, true)
		// The server adds these for clients that offer the capabilities.
		lacks(t, r.lent(), "sampling", "elicitation", "roots")

		_, isError, err := r.Call(t.Context(), "a", "up__get-sum", json.RawMessage(`{"a":"x"}`), nil)
		check(t, err)
		equal(t, isError, true)

		var reports []Progress
		_, _, err = r.Call(t.Context(), "a", "up__trigger-long-running-operation", json.RawMessage(`{"duration":0.03,"steps":3}`),
			func(p Progress) { reports = append(reports, p) })
		check(t, err)
		equal(t, fmt.Sprint(reports), "[{1 3 } {2 3 } {3 3 }]")
	})
}

func TestEverythingRestarts(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{config.TransportHTTP, config.TransportSSE} {
		server := mcpservers.Start(t, transport)
		r := newRig(t, server.Upstream())
		r.call("a", "echo", `{"message":"before"}`)
		server.Restart()
		contains(t, r.call("a", "echo", `{"message":"after"}`), "Echo: after")
		equal(t, len(r.Status()[0].Held), 0)
	}
}

func TestFilesystem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "small"), []byte("milk"), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "large"), []byte(strings.Repeat(`"}`, 200_000)), 0o600))
	cfg := mcpservers.Filesystem(t, dir)
	cfg.MaxResultBytes = 4096
	r := newRig(t, cfg)
	path := func(name string) string { return fmt.Sprintf(`{"path":%q}`, filepath.Join(dir, name)) }
	r.fails("a", "read_text_file", path("large"), problem.Failed, "size limit")
	contains(t, r.call("a", "read_text_file", path("small")), "milk")
	read, _ := r.Lookup("up__read_text_file")
	write, listed := r.Lookup("up__write_file")
	equal(t, read.ReadOnly && listed && !write.ReadOnly, true)
}

func TestFilesystemTakesItsFoldersFromRoots(t *testing.T) {
	t.Parallel()
	inside, outside := filepath.Join(t.TempDir(), "my notes #1 100%"), t.TempDir()
	check(t, os.Mkdir(inside, 0o700))
	cfg := mcpservers.Filesystem(t)
	cfg.Roots = []string{inside}
	r := newRig(t, cfg)
	read := func(dir string) string {
		check(t, os.WriteFile(filepath.Join(dir, "list"), []byte("milk"), 0o600))
		return r.call("a", "read_text_file", fmt.Sprintf(`{"path":%q}`, filepath.Join(dir, "list")))
	}
	contains(t, read(inside), "milk") // the connection's very first call
	contains(t, read(outside), "Access denied")
}

// BenchmarkCall alternates lent calls with direct ones by mcp-go's own client,
// and reports the ratio of their medians.
func BenchmarkCall(b *testing.B) {
	for _, transport := range mcpservers.Transports() {
		b.Run(transport, func(b *testing.B) {
			cfg := mcpservers.Everything(b, transport)
			r, direct := newRig(b, cfg), directClient(b, cfg)
			args := json.RawMessage(`{"message":"hello"}`)
			r.call("a", "echo", string(args))
			var lent, bare []time.Duration
			for b.Loop() {
				start := time.Now()
				_, _, err := r.Call(b.Context(), "a", "up__echo", args, func(Progress) {})
				check(b, err)
				middle := time.Now()
				_, err = direct.CallTool(b.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{Name: "echo", Arguments: args}})
				check(b, err)
				lent, bare = append(lent, middle.Sub(start)), append(bare, time.Since(middle))
			}
			slices.Sort(lent)
			slices.Sort(bare)
			b.ReportMetric(float64(lent[len(lent)/2].Microseconds()), "p50-µs")
			b.ReportMetric(float64(lent[len(lent)/2])/float64(bare[len(bare)/2]), "x-direct")
		})
	}
}

func directClient(b *testing.B, cfg config.Upstream) *client.Client {
	var c *client.Client
	var err error
	switch cfg.Transport {
	case config.TransportHTTP:
		c, err = client.NewStreamableHttpClient(cfg.URL)
	case config.TransportSSE:
		c, err = client.NewSSEMCPClient(cfg.URL)
	default:
		c, err = client.NewStdioMCPClient(cfg.Command, nil, cfg.Args...)
	}
	check(b, err)
	b.Cleanup(func() { _ = c.Close() })
	check(b, c.Start(b.Context()))
	_, err = c.Initialize(b.Context(), mcp.InitializeRequest{Params: mcp.InitializeParams{ProtocolVersion: mcp.LATEST_LEGACY_PROTOCOL_VERSION}})
	check(b, err)
	return c
}
