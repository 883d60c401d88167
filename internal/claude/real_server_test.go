//go:build unix

package claude

import (
	"bytes"
	"context"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	mcpserver "github.com/mark3labs/mcp-go/server"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/certs"
)

// door is an MCP server whose tools say which key and revision called them.
type door struct {
	url     string
	cert    *certs.Certificate
	mcp     *mcpserver.MCPServer
	waiting atomic.Int32
	release chan struct{}
}

func newDoor(t *testing.T) *door {
	dir := t.TempDir()
	cert, err := certs.Create(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
	must(t, err)
	d := &door{cert: cert, release: make(chan struct{}), mcp: mcpserver.NewMCPServer("iris", "1", mcpserver.WithToolCapabilities(true))}
	d.mcp.AddTool(mcp.NewTool("whoami"), whoami)
	d.mcp.AddTool(mcp.NewTool("wait"), func(ctx context.Context, req mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		d.waiting.Add(1)
		select {
		case <-d.release:
		case <-ctx.Done():
		}
		return whoami(ctx, req)
	})
	handler := mcpserver.NewStreamableHTTPServer(d.mcp)
	srv := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if key := r.Header.Get("Key"); strings.HasPrefix(key, "bad") {
			http.Error(w, "no entry for "+key, http.StatusForbidden)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	srv.TLS = certs.ServerConfig(func() *certs.Certificate { return cert })
	srv.TLS.Certificates = append(srv.TLS.Certificates, *cert.TLS())
	srv.Config.ErrorLog = log.New(io.Discard, "", 0)
	srv.StartTLS()
	t.Cleanup(srv.Close)
	d.url = srv.URL + "/mcp"
	return d
}

func whoami(_ context.Context, req mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return mcp.NewToolResultText("caller-" + strings.TrimSuffix(req.Header.Get("Key"), "-secret") + " " + req.Header.Get("Mcp-Protocol-Version")), nil
}

func key(name string) map[string]string { return map[string]string{"Key": name + "-secret"} }

func (r *rig) trust(d *door) string {
	path := r.write("door.pem", string(d.cert.PEM()))
	r.env = append(r.env, "NODE_EXTRA_CA_CERTS="+path)
	return path
}

func TestSecurityServerCredentialsAndTrust(t *testing.T) {
	r := newRig(t)
	d, impostor := newDoor(t), newDoor(t)
	trusted := r.trust(d)
	p := r.wake(Handlers{})
	must(t, p.SetServer(p.ctx, d.url, key("one")))
	must(t, os.Remove(trusted))
	contains(t, p.tell(":call whoami").Text, "caller-one")

	if err := p.SetServer(p.ctx, impostor.url, key("one")); err == nil {
		t.Error("connected to a server with another certificate")
	}
	for range 2 {
		if err := p.SetServer(p.ctx, d.url, key("bad")); err == nil || strings.Contains(err.Error(), "bad-secret") {
			t.Errorf("with a refused key: %v", err)
		}
	}
	must(t, p.SetServer(p.ctx, d.url, key("two")))
	contains(t, p.tell(":call whoami").Text, "caller-two")

	p.stop()
	must(t, filepath.WalkDir(r.home, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			if data, _ := os.ReadFile(path); bytes.Contains(data, []byte("one-secret")) || bytes.Contains(data, []byte("two-secret")) {
				t.Errorf("%s holds a key", path)
			}
		}
		return err
	}))
}

func TestServerChangesUnderARunningClaude(t *testing.T) {
	r := newRig(t)
	d := newDoor(t)
	r.trust(d)
	p := r.wake(Handlers{})
	must(t, p.SetServer(p.ctx, d.url, key("one")))
	contains(t, p.tell(":call whoami").Text, "caller-one 2026-07-28")

	d.mcp.AddTool(mcp.NewTool("added"), whoami)
	testbed.Eventually(t, "the new tool is on offer", func() bool {
		p.tell("hello")
		return slices.Contains(r.model.Last().Tools, "mcp__iris__added")
	})

	id := p.begin(":call wait", ":call whoami")
	testbed.Eventually(t, "the call arrives", func() bool { return d.waiting.Load() == 1 })
	must(t, p.Ping(p.ctx))
	must(t, p.SetServer(p.ctx, d.url, key("two")))
	close(d.release)
	reply := p.result(id).Text
	contains(t, reply, "connection closed")
	contains(t, reply, "caller-two")
	if n := d.waiting.Load(); n != 1 {
		t.Errorf("the broken call was made %d times", n)
	}
}
