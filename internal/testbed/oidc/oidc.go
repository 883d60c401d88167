// Package oidc runs npm's oidc-provider for tests, behind a front that records
// what it is sent and can be made to fail.
package oidc

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rsa"
	_ "embed"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

// The provider's one client, and the audience of its tokens unless a test asks
// for another. The client may be redirected to any URL on loopback.
const (
	ClientID     = "iris"
	ClientSecret = "a secret+for/tests"
	Audience     = "https://iris.example.com/api"
)

// Paths of the provider's endpoints.
const (
	DiscoveryPath     = "/.well-known/openid-configuration"
	JWKSPath          = "/jwks"
	TokenPath         = "/token"
	IntrospectionPath = "/token/introspection"
	UserInfoPath      = "/me"
)

// ScopeMapping gives the scopes that the provider can grant their meaning in Config.
var ScopeMapping = map[string][]string{
	"iris:teams:write": {"team:tell", "team:wake", "team:sleep"},
	"iris:teams:read":  {"status:read"},
	"iris:cache:read":  {"cache:read"},
	"iris:admin":       {"admin"},
}

//go:embed provider.mjs
var script []byte

// Options choose what kind of provider to be.
type Options struct {
	Opaque          bool                // access tokens are opaque, not JWTs
	NoIntrospection bool                // there is no introspection endpoint
	Users           map[string][]string // each user's iris_permissions claim, in ID tokens and UserInfo
}

// Provider is a running provider. It stops when the test ends.
type Provider struct {
	Issuer string

	backend *url.URL // the provider itself, for calls that the front should not record

	mu     sync.Mutex
	key    *rsa.PrivateKey
	keyID  string
	counts map[string]int
	seen   strings.Builder
	faults map[string]http.HandlerFunc
}

// Start runs a provider on loopback.
func Start(t testing.TB, o Options) *Provider {
	t.Helper()
	p := &Provider{counts: map[string]int{}, faults: map[string]http.HandlerFunc{}}
	front := httptest.NewUnstartedServer(nil)
	t.Cleanup(front.Close)
	p.Issuer = "http://" + front.Listener.Addr().String()
	p.backend = startNode(t, p.Issuer, o)
	p.RotateKey(t)
	proxy := httputil.NewSingleHostReverseProxy(p.backend)
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	front.Config.Handler = p.record(proxy)
	front.Start()
	return p
}

func startNode(t testing.TB, issuer string, o Options) *url.URL {
	t.Helper()
	var scopes []string
	for scope := range ScopeMapping {
		scopes = append(scopes, scope)
	}
	slices.Sort(scopes)
	settings := encode(t, map[string]any{
		"issuer": issuer, "clientId": ClientID, "clientSecret": ClientSecret, "scopes": scopes,
		"opaque": o.Opaque, "noIntrospection": o.NoIntrospection, "users": o.Users,
	})
	path := filepath.Join(t.TempDir(), "provider.mjs")
	must(t, os.WriteFile(path, script, 0o600))

	ctx, kill := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, testbed.Need(t, "node"), path, testbed.NPM(t, "oidc-provider/lib/index.js"), string(settings))
	var stderr bytes.Buffer
	cmd.Env, cmd.Stderr = []string{}, &stderr
	_, err := cmd.StdinPipe() // closes if the test dies, which ends the script
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		kill()
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("oidc-provider said:\n%s", &stderr)
		}
	})
	defer time.AfterFunc(testbed.Patience, kill).Stop()
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if port, ok := strings.CutPrefix(lines.Text(), "port "); ok {
			return &url.URL{Scheme: "http", Host: "127.0.0.1:" + port}
		}
	}
	t.Fatal("oidc-provider did not start")
	return nil
}

func (p *Provider) record(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dump, _ := httputil.DumpRequest(r, true)
		p.mu.Lock()
		p.counts[r.URL.Path]++
		p.seen.Write(dump)
		fault := p.faults[r.URL.Path]
		if fault == nil {
			fault = p.faults[""]
		}
		p.mu.Unlock()
		if fault != nil {
			fault(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// Config returns a value for api.auth.oauth2, as one line of JSON, which is
// also YAML. The entries of extra are added to it, or replace its own.
func (p *Provider) Config(t testing.TB, extra map[string]any) string {
	t.Helper()
	section := map[string]any{
		"enabled": true, "discoveryUrl": p.Issuer + DiscoveryPath, "audience": Audience,
		"clientId": ClientID, "clientSecret": ClientSecret, "scopeMapping": ScopeMapping,
		"timeout": testbed.Patience.String(),
	}
	for key, value := range extra {
		section[key] = value
	}
	return string(encode(t, section))
}

// Requests counts what the product has asked of a path.
func (p *Provider) Requests(path string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[path]
}

// Saw reports whether text was in any request of the product's, as it is or form-encoded.
func (p *Provider) Saw(text string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Contains(p.seen.String(), text) || strings.Contains(p.seen.String(), url.QueryEscape(text))
}

// Fail has handler answer for a path, or for every path if it is "". A nil
// handler ends the fault.
func (p *Provider) Fail(path string, handler http.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults[path] = handler
}

// Hang is a fault that never answers.
func Hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// Status returns a fault that answers with a status alone.
func Status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

func encode(t testing.TB, value any) []byte {
	t.Helper()
	data, err := json.Marshal(value)
	must(t, err)
	return data
}

var must = testbed.Must
