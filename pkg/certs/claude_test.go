package certs

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// Claude's TLS library is stricter about self-signed leaves than Go's.
func TestClaudeTrustsEachCertificateOfABundleAndNoOther(t *testing.T) {
	claude, home := testbed.Claude(t), t.TempDir()
	var bundle []byte
	var urls [3]any
	var reached [3]atomic.Bool
	for i := range urls {
		certPath, keyPath := paths(t)
		c := create(t, certPath, keyPath)
		if i < 2 {
			bundle = append(bundle, c.PEM()...)
		}
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			reached[i].Store(true)
			w.WriteHeader(http.StatusBadRequest)
		}))
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		server.Listener = tls.NewListener(server.Listener, ServerConfig(func() *Certificate { return c }))
		server.Start()
		defer server.Close()
		urls[i] = "https://" + server.Listener.Addr().String() + "/mcp"
	}
	elsewhere := httptest.NewServer(http.NotFoundHandler())
	defer elsewhere.Close()

	const servers = `{"mcpServers": {"old": {"type": "http", "url": %q}, "new": {"type": "http", "url": %q}, "other": {"type": "http", "url": %q}}}`
	must(t, os.WriteFile(filepath.Join(home, ".claude.json"), fmt.Appendf(nil, servers, urls[:]...), 0o600))
	must(t, os.WriteFile(filepath.Join(home, "bundle.pem"), bundle, 0o600))
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, claude, "mcp", "list")
	cmd.Dir = home
	cmd.Env = []string{
		"HOME=" + home, "TMPDIR=" + home, "NODE_EXTRA_CA_CERTS=" + filepath.Join(home, "bundle.pem"), "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC=1",
		"ANTHROPIC_BASE_URL=" + elsewhere.URL, "HTTPS_PROXY=" + elsewhere.URL, "NO_PROXY=127.0.0.1",
	}
	out, err := cmd.CombinedOutput()
	if got := [3]bool{reached[0].Load(), reached[1].Load(), reached[2].Load()}; got != [3]bool{true, true, false} {
		t.Errorf("reached %v; claude ended with %v:\n%s", got, err, out)
	}
}
