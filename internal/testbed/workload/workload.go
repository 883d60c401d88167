// Package workload serves the SPIFFE Workload API in process for tests, and has
// the certificate authority that plain mTLS tests use too.
package workload

import (
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/spiffe/go-spiffe/v2/bundle/jwtbundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	pb "github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// The trust domain, and the ID and DNS name of the SVID that the agent hands to iris.
const (
	TrustDomain = "iris.example.com"
	ServerID    = "spiffe://" + TrustDomain + "/api"
	ServerDNS   = "api.iris.example.com"
)

// Agent is a Workload API with a trust domain behind it. It stops when the test ends.
type Agent struct {
	Address string // for workloadApiSocket

	socket string
	server *grpc.Server

	mu      sync.Mutex
	ca      *CA
	jwtKey  *ecdsa.PrivateKey
	keyID   string
	x509    *pb.X509SVIDResponse
	jwt     *pb.JWTBundlesResponse
	rotated chan struct{}
}

// Start returns an agent that is serving.
func Start(t testing.TB) *Agent {
	t.Helper()
	a := New(t)
	a.Serve(t)
	return a
}

// New returns an agent that has an address, but is down until Serve.
func New(t testing.TB) *Agent {
	t.Helper()
	dir, err := os.MkdirTemp("", "workload") // t.TempDir can be too long for a socket
	must(t, err)
	a := &Agent{socket: filepath.Join(dir, "agent.sock"), rotated: make(chan struct{})}
	a.Address = "unix://" + a.socket
	t.Cleanup(func() {
		a.Stop()
		_ = os.RemoveAll(dir)
	})
	a.RotateAuthority(t)
	return a
}

// Serve brings the agent up.
func (a *Agent) Serve(t testing.TB) {
	t.Helper()
	listener, err := net.Listen("unix", a.socket)
	must(t, err)
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	pb.RegisterSpiffeWorkloadAPIServer(server, service{agent: a})
	a.server = server
	go func() { _ = server.Serve(listener) }()
}

// Stop takes the agent down, and breaks its streams.
func (a *Agent) Stop() {
	if a.server != nil {
		a.server.Stop()
		_ = os.Remove(a.socket)
	}
}

// RotateAuthority replaces the CA and the JWT key, so that no SVID issued so
// far is trusted, and gives iris a new SVID.
func (a *Agent) RotateAuthority(t testing.TB) {
	t.Helper()
	ca, key, keyID := NewCA(t), newKey(t), rand.Text()
	bundle := jwtbundle.New(spiffeid.RequireTrustDomainFromString(TrustDomain))
	must(t, bundle.AddJWTAuthority(keyID, key.Public()))
	jwks, err := bundle.Marshal()
	must(t, err)
	a.mu.Lock()
	a.ca, a.jwtKey, a.keyID = ca, key, keyID
	a.jwt = &pb.JWTBundlesResponse{Bundles: map[string][]byte{"spiffe://" + TrustDomain: jwks}}
	a.mu.Unlock()
	a.Rotate(t)
}

// Rotate gives iris a new SVID, and returns it.
func (a *Agent) Rotate(t testing.TB) *x509.Certificate {
	t.Helper()
	svid := a.X509(t, ServerID, ServerDNS)
	key := keyDER(t, svid)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.x509 = &pb.X509SVIDResponse{Svids: []*pb.X509SVID{{SpiffeId: ServerID, X509Svid: svid.Leaf.Raw, X509SvidKey: key, Bundle: a.ca.Cert.Raw}}}
	close(a.rotated)
	a.rotated = make(chan struct{})
	return svid.Leaf
}

// CA returns the trust domain's present authority.
func (a *Agent) CA() *CA {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ca
}

// X509 issues an X.509-SVID that lasts an hour.
func (a *Agent) X509(t testing.TB, id string, dnsNames ...string) tls.Certificate {
	t.Helper()
	uri, err := url.Parse(id)
	must(t, err)
	return a.CA().Issue(t, x509.Certificate{URIs: []*url.URL{uri}, DNSNames: dnsNames})
}

// JWT issues a JWT-SVID.
func (a *Agent) JWT(t testing.TB, id, audience string, lifetime time.Duration) string {
	t.Helper()
	a.mu.Lock()
	key := jose.JSONWebKey{Key: a.jwtKey, KeyID: a.keyID}
	a.mu.Unlock()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{}).WithType("JWT"))
	must(t, err)
	token, err := jwt.Signed(signer).Claims(jwt.Claims{
		Subject: id, Audience: jwt.Audience{audience}, Expiry: jwt.NewNumericDate(time.Now().Add(lifetime)),
	}).Serialize()
	must(t, err)
	return token
}

// ClientConfig is a workload's side of mTLS: it presents an SVID for id, asks
// for iris's SVID by the trust domain's name, and accepts only ServerID.
func (a *Agent) ClientConfig(t testing.TB, id string) *tls.Config {
	t.Helper()
	server := spiffeid.RequireFromString(ServerID)
	bundle := x509bundle.FromX509Authorities(server.TrustDomain(), []*x509.Certificate{a.CA().Cert})
	cfg := tlsconfig.TLSClientConfig(bundle, tlsconfig.AuthorizeID(server))
	cfg.ServerName, cfg.Certificates = TrustDomain, []tls.Certificate{a.X509(t, id)}
	return cfg
}

type service struct {
	pb.UnimplementedSpiffeWorkloadAPIServer
	agent *Agent
}

func (s service) FetchX509SVID(_ *pb.X509SVIDRequest, stream grpc.ServerStreamingServer[pb.X509SVIDResponse]) error {
	return follow(stream.Context(), s.agent, stream.Send, func() *pb.X509SVIDResponse { return s.agent.x509 })
}

func (s service) FetchJWTBundles(_ *pb.JWTBundlesRequest, stream grpc.ServerStreamingServer[pb.JWTBundlesResponse]) error {
	return follow(stream.Context(), s.agent, stream.Send, func() *pb.JWTBundlesResponse { return s.agent.jwt })
}

func follow[T any](ctx context.Context, a *Agent, send func(T) error, current func() T) error {
	if !slices.Equal(metadata.ValueFromIncomingContext(ctx, "workload.spiffe.io"), []string{"true"}) {
		return status.Error(codes.InvalidArgument, "the security header is missing")
	}
	for {
		a.mu.Lock()
		update, rotated := current(), a.rotated
		a.mu.Unlock()
		if err := send(update); err != nil {
			return err
		}
		select {
		case <-rotated:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
