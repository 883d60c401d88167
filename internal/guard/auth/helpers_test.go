package auth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/workload"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/access"
)

type object = map[string]any

var must = testbed.Must

// load takes the inside of the api section, in YAML's flow style.
func load(t testing.TB, api string) config.API {
	t.Helper()
	home := t.TempDir()
	cfg, err := config.Parse([]byte("api: {"+api+"}"), filepath.Join(home, "config.yaml"), home)
	must(t, err)
	return cfg.API
}

func openDB(t testing.TB) *sqlx.DB {
	t.Helper()
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "iris.db"), migrations.State)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func start(t testing.TB, api string) *Authenticator {
	t.Helper()
	keys := NewKeys(openDB(t), noMarks{})
	t.Cleanup(func() { _ = keys.Close() })
	a, err := New(load(t, api), keys, zerolog.Nop())
	must(t, err)
	t.Cleanup(a.Close)
	return a
}

func newKey(t testing.TB, a *Authenticator) (Key, string) {
	t.Helper()
	key, secret, err := a.keys.Generate(t.Context(), KeySpec{Name: "ci", Grants: access.Grants{"debug:read"}})
	must(t, err)
	return key, secret
}

// request comes from loopback, with headers given as name, value, name, value.
func request(headers ...string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "https://localhost:1615/mcp", nil)
	r.RemoteAddr = "127.0.0.1:50000"
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Add(pair[0], pair[1])
	}
	return r
}

func bearer(token string) *http.Request { return request("Authorization", "Bearer "+token) }

func withCert(r *http.Request, cert tls.Certificate) *http.Request {
	r.TLS.PeerCertificates = []*x509.Certificate{cert.Leaf}
	return r
}

func accepted(t testing.TB, a *Authenticator, r *http.Request, grants ...string) *Identity {
	t.Helper()
	id, err := a.Authenticate(r)
	must(t, err)
	wantGrants(t, id, grants...)
	return id
}

func wantGrants(t testing.TB, id *Identity, grants ...string) {
	t.Helper()
	if !slices.Equal(id.Grants, grants) {
		t.Fatalf("%s %s holds %q, want %q", id.Method, id.Subject, id.Grants, grants)
	}
}

func refused(t testing.TB, a *Authenticator, r *http.Request, reason string) {
	t.Helper()
	_, err := a.Authenticate(r)
	wantProblem(t, err, problem.Unauthenticated, reason)
}

func wantProblem(t testing.TB, err error, kind problem.Kind, reason string) {
	t.Helper()
	if err == nil || problem.KindOf(err) != kind || !strings.Contains(problem.Public(err), reason) {
		t.Fatalf("got %v, want a %d that says %q", err, kind, reason)
	}
}

func watch(t testing.TB, a *Authenticator, id *Identity) context.Context {
	t.Helper()
	ctx, cancel := a.Watch(t.Context(), id)
	t.Cleanup(cancel)
	if ctx.Err() != nil {
		t.Fatalf("the watch ended at once: %v", context.Cause(ctx))
	}
	return ctx
}

func ended(ctx context.Context, t testing.TB, reason string) {
	t.Helper()
	select {
	case <-ctx.Done():
	case <-time.After(testbed.Patience):
		t.Fatal("the watch did not end")
	}
	if cause := context.Cause(ctx); !strings.Contains(cause.Error(), reason) {
		t.Fatalf("the watch ended with %q, want %q", cause, reason)
	}
}

const (
	sharedSecret = "0123456789abcdef0123456789abcdef"
	jwtSection   = `jwt: {enabled: true, secret: "` + sharedSecret + `", issuer: ci, audience: iris, scopeMapping: {read: ["status:read"]}}`
)

// goodClaims returns claims that pass, but for the changes; nil removes a claim.
func goodClaims(issuer, audience string, changes object) object {
	claims := object{"iss": issuer, "aud": audience, "sub": "robot", "scope": "read iris:teams:read", "exp": time.Now().Add(time.Hour).Unix()}
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	return claims
}

func signHMAC(t testing.TB, alg jose.SignatureAlgorithm, secret string, claims object) string {
	t.Helper()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: alg, Key: []byte(secret)}, nil)
	must(t, err)
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	must(t, err)
	return token
}

// port is an operator port that answers with the caller's identity.
type port struct {
	url string
	ca  *workload.CA // issued the port's own certificate
}

func serve(t testing.TB, a *Authenticator) port {
	t.Helper()
	ca := workload.NewCA(t)
	own := ca.Issue(t, x509.Certificate{DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var id *Identity
		err := a.Precheck(r)
		if err == nil {
			id, err = a.Authenticate(r)
		}
		if err != nil {
			http.Error(w, problem.Public(err), int(problem.KindOf(err)))
			return
		}
		_ = json.NewEncoder(w).Encode(id)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Listener = tls.NewListener(server.Listener, a.TLSConfig(&tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &own, nil },
	}))
	server.Start()
	t.Cleanup(server.Close)
	return port{url: "https://" + server.Listener.Addr().String(), ca: ca}
}

func clientWith(cfg *tls.Config) *http.Client {
	return &http.Client{Timeout: testbed.Patience, Transport: &http.Transport{TLSClientConfig: cfg, DisableKeepAlives: true}}
}

// client trusts the port's own certificate alone, and always presents cert if given one.
func (p port) client(cert ...tls.Certificate) *http.Client {
	cfg := &tls.Config{RootCAs: p.ca.Pool()}
	if len(cert) > 0 {
		cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &cert[0], nil }
	}
	return clientWith(cfg)
}

type answer struct {
	status int // 0: the request failed
	text   string
	id     Identity
	server *x509.Certificate
}

func call(t testing.TB, client *http.Client, url string, headers ...string) answer {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	must(t, err)
	req.Header = request(headers...).Header
	resp, err := client.Do(req)
	if err != nil {
		return answer{text: err.Error()}
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	got := answer{status: resp.StatusCode, text: string(body), server: resp.TLS.PeerCertificates[0]}
	if got.status == http.StatusOK {
		must(t, json.Unmarshal(body, &got.id))
	}
	return got
}

func (a answer) want(t testing.TB, status int, grants ...string) {
	t.Helper()
	if a.status != status {
		t.Fatalf("got %d %s, want %d", a.status, a.text, status)
	}
	wantGrants(t, &a.id, grants...)
}

// age makes a document older, as time or a night's sleep would.
func (d *cachedDocument[T]) age(by time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fetchedAt, d.failedAt, d.refreshedAt = d.fetchedAt.Add(-by), d.failedAt.Add(-by), d.refreshedAt.Add(-by)
}
