package upstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// bystander is another origin, which must never be reached.
func bystander(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("another origin got %s %s", r.Method, r.URL)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func calls(r *http.Request, tool string) bool {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	return bytes.Contains(body, fmt.Appendf(nil, `"name":%q`, tool))
}

func TestSecurityOnlyConfiguredHeadersGoUpstream(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{config.TransportHTTP, config.TransportSSE} {
		k := newMock(t, transport)
		k.cfg.Headers = map[string]string{"Authorization": "Bearer hunter2"}
		k.front = func(_ http.ResponseWriter, r *http.Request) bool {
			if r.Header.Get("Authorization") != "Bearer hunter2" || r.Header.Get("Cookie") != "" {
				t.Errorf("%s has the headers %v", r.Method, r.Header)
			}
			return false
		}
		r := newRig(t, k.cfg)
		equal(t, r.call("a", "echo", ""), "{}") // with none of the mock's cookies, comments and unknown fields
		r.Close()
		testbed.Eventually(t, "the session to be closed", func() bool { return len(k.live()) == 0 })
	}
}

func TestSecurityRedirectsStayOnOrigin(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{config.TransportHTTP, config.TransportSSE} {
		k, other := newMock(t, transport), bystander(t)
		k.front = func(w http.ResponseWriter, r *http.Request) bool {
			target := map[string]string{"/moved": "/" + transport, "/away": other, "/loop": "/loop"}[r.URL.Path]
			if target != "" {
				http.Redirect(w, r, target, http.StatusTemporaryRedirect)
			}
			return target != ""
		}
		at := func(path string) *rig {
			return newRig(t, config.Upstream{URL: strings.TrimSuffix(k.cfg.URL, transport) + path, Transport: transport})
		}
		at("moved").call("a", "echo", "")
		contains(t, at("away").failure("a", "echo", "", problem.Failed, "communication error").Error(), "another origin")
		contains(t, at("loop").failure("a", "echo", "", problem.Failed, "communication error").Error(), "loops")
	}
}

func TestSecurityEndpointStaysOnOrigin(t *testing.T) {
	t.Parallel()
	k, other := newMock(t, config.TransportSSE), bystander(t)
	k.front = func(w http.ResponseWriter, r *http.Request) bool {
		_, _ = fmt.Fprintf(w, "event: endpoint\ndata: %s/post\n\n", other)
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		return true
	}
	contains(t, newRig(t, k.cfg).failure("a", "echo", "", problem.Failed, "upstream up").Error(), "another origin")
}

func TestSecurityMalformedSessionID(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportHTTP)
	k.front = func(w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Mcp-Session-Id", "two words")
		return true
	}
	err := newRig(t, k.cfg).failure("a", "echo", "", problem.Failed, "communication error")
	contains(t, err.Error(), "malformed session id")
	lacks(t, err.Error(), "two words")
}

func TestSecurityEndlessBodyIsCutOff(t *testing.T) {
	t.Parallel()
	for kind, start := range map[string]string{"application/json": `{"result":"`, "text/event-stream": "data: "} {
		k := newMock(t, config.TransportHTTP)
		k.cfg.MaxResultBytes = 2000
		k.front = func(w http.ResponseWriter, r *http.Request) bool {
			if !calls(r, "big") {
				return false
			}
			w.Header().Set("Content-Type", kind)
			for _, err := io.WriteString(w, start); err == nil; {
				_, err = w.Write(bytes.Repeat([]byte("x"), 1<<16))
			}
			return true
		}
		newRig(t, k.cfg).fails("a", "big", "", problem.Failed, "size limit")
	}
}

func TestSecurityAddressHoldsSecrets(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportHTTP)
	k.front = func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }
	k.cfg.URL = strings.Replace(k.cfg.URL, "://", "://someone:hunter1@", 1) + "/hunter2-token?key=hunter3"
	r := newRig(t, k.cfg)
	err := r.failure("a", "echo", "", problem.Failed, "communication error")
	r.Close()
	lacks(t, fmt.Sprint(err, r.Status(), r.logged()), "hunter", "someone")
	lacks(t, fmt.Sprint(problem.Public(err), r.Status()), "127.0.0.1")
}

func TestExpiredSessionIsRenewed(t *testing.T) {
	t.Parallel()
	k := newMock(t, config.TransportHTTP)
	r := newRig(t, k.cfg)
	r.call("a", "session", "")
	k.dropAll()
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			if _, err := r.try("a", "echo", ""); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	equal(t, len(k.got("echo")), 8)
	equal(t, len(k.got("initialize")), 2)
}

func TestSecurityDoubtfulCallIsNotRepeated(t *testing.T) {
	t.Parallel()
	for _, fault := range []func(http.ResponseWriter){
		func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
		func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadGateway) },
		func(w http.ResponseWriter) { http.Error(w, "no such session title", http.StatusBadRequest) },
	} {
		var arrived atomic.Int64
		k := newMock(t, config.TransportHTTP)
		k.cfg.Headers = map[string]string{"Idempotency-Key": "fixed"}
		k.front = func(w http.ResponseWriter, r *http.Request) bool {
			if !calls(r, "echo") {
				return false
			}
			arrived.Add(1)
			fault(w)
			return true
		}
		newRig(t, k.cfg).fails("a", "echo", "", problem.Failed, "communication error")
		equal(t, arrived.Load(), 1)
	}
}

func TestSlowUpstreamDelaysNoOther(t *testing.T) {
	t.Parallel()
	slow, quick := newMock(t, config.TransportHTTP), newMock(t, config.TransportHTTP)
	slow.front = func(_ http.ResponseWriter, r *http.Request) bool {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
		return true
	}
	r := newRig(t, quick.cfg)
	r.Configure(map[string]config.Upstream{"slow": slow.cfg, "up": quick.cfg})
	both := []string{"slow", "up", "unknown"}
	r.Discover("a", both)
	r.Discover("b", both)
	r.AwaitDiscovery(t.Context(), both) // returns, though slow never answers
	testbed.Eventually(t, "the listing", func() bool { return strings.Contains(r.lent(), "up__echo") })
	r.call("a", "echo", "")
	equal(t, len(quick.got("initialize")), 1)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, err := r.Call(ctx, "a", "slow__echo", nil, nil)
	equal(t, errors.Is(err, context.Canceled), true)
}
