package auth

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/workload"
)

const (
	domain   = "spiffe://" + workload.TrustDomain
	frontend = domain + "/team/frontend"
)

func spiffeSection(address, extra string) string {
	return `spiffe: {enabled: true, ` + extra + ` workloadApiSocket: "` + address + `", trustDomain: ` + workload.TrustDomain + `,
  audiences: ["` + workload.ServerID + `"], idMapping: {"` + frontend + `": ["team:tell"], "` + domain + `/team/banned": []},
  idPatterns: [{pattern: "` + domain + `/team/*", permissions: ["status:read"]}, {pattern: "` + domain + `/jobs/**", permissions: ["team:wake"]}]}`
}

// awaitAgent waits out what a loaded machine can add to the first update.
func awaitAgent(t testing.TB, a *Authenticator) {
	t.Helper()
	w := a.current.Load().workload
	testbed.Eventually(t, "the agent's updates", func() bool {
		_, x509Err := w.x509.latest()
		_, jwtErr := w.jwt.latest()
		return x509Err == nil && jwtErr == nil
	})
}

func startSPIFFE(t *testing.T) (*Authenticator, *workload.Agent) {
	t.Helper()
	agent := workload.Start(t)
	a := start(t, "auth: {"+spiffeSection(agent.Address, "")+"}")
	awaitAgent(t, a)
	return a, agent
}

func TestSPIFFEMapping(t *testing.T) {
	a, agent := startSPIFFE(t)
	p := serve(t, a)
	for path, grants := range map[string][]string{
		"/team/frontend": {"team:tell"}, "/team/backend": {"status:read"}, "/jobs/a": {"team:wake"}, "/jobs/a/b/c": {"team:wake"},
		"/team/banned": nil, "/team/a/b": nil, "/teams/a": nil, "/jobs": nil, "/jobsx/a": nil,
	} {
		call(t, clientWith(agent.ClientConfig(t, domain+path)), p.url).want(t, http.StatusOK, grants...)
		if id := accepted(t, a, bearer(agent.JWT(t, domain+path, workload.ServerID, time.Hour)), grants...); id.Subject != domain+path {
			t.Errorf("subject %s", id.Subject)
		}
	}
}

func TestSVIDRotatesAndPinningClientsKeepWorking(t *testing.T) {
	a, agent := startSPIFFE(t)
	p := serve(t, a)
	_, secret := newKey(t, a)
	svidClient := agent.ClientConfig(t, frontend)
	for range 2 {
		next := agent.Rotate(t)
		testbed.Eventually(t, "the new SVID to be served", func() bool { return next.Equal(call(t, clientWith(svidClient), p.url).server) })
	}
	byDNS := clientWith(&tls.Config{RootCAs: agent.CA().Pool(), ServerName: workload.ServerDNS})
	call(t, byDNS, p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")
	call(t, p.client(), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")
	call(t, clientWith(&tls.Config{RootCAs: p.ca.Pool(), ServerName: "localhost"}), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")

	must(t, a.Configure(load(t, "auth: {"+spiffeSection(agent.Address, "serveSvid: never,")+"}")))
	call(t, clientWith(svidClient), p.url).want(t, 0)
	call(t, p.client(agent.X509(t, frontend)), p.url).want(t, http.StatusOK, "team:tell")

	must(t, a.Configure(load(t, "auth: {"+spiffeSection(agent.Address, "serveSvid: always,")+"}")))
	svidClient.ServerName = ""
	call(t, clientWith(svidClient), p.url).want(t, http.StatusOK, "team:tell")
}

func TestSecuritySPIFFERefusals(t *testing.T) {
	a, agent := startSPIFFE(t)
	p, impostor := serve(t, a), workload.New(t)
	uri, _ := url.Parse(frontend)
	for _, cert := range []tls.Certificate{
		impostor.X509(t, frontend),
		agent.X509(t, "spiffe://other.example/team/frontend"),
		agent.CA().Client(t, frontend),
		agent.CA().Issue(t, x509.Certificate{URIs: []*url.URL{uri}, NotAfter: time.Now().Add(-time.Second)}),
	} {
		call(t, p.client(cert), p.url).want(t, http.StatusUnauthorized)
	}
	refused(t, a, bearer(impostor.JWT(t, frontend, workload.ServerID, time.Hour)), "not valid")
	refused(t, a, bearer(agent.JWT(t, "spiffe://other.example/a", workload.ServerID, time.Hour)), "not valid")
	refused(t, a, bearer(agent.JWT(t, frontend, domain+"/other", time.Hour)), "another audience")
	refused(t, a, bearer(agent.JWT(t, frontend, workload.ServerID, -time.Second)), "expired")

	// Anyone may have a copy of a certificate; only its key proves anything.
	copied := agent.X509(t, frontend)
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: copied.Leaf.Raw}))
	refused(t, a, bearer(strings.ReplaceAll(text, "\n", " ")), "handshake")
	copied.PrivateKey = impostor.X509(t, frontend).PrivateKey
	call(t, p.client(copied), p.url).want(t, 0)
}

func TestSecurityNewAuthorityEndsOldSVIDs(t *testing.T) {
	a, agent := startSPIFFE(t)
	byCert := watch(t, a, accepted(t, a, withCert(request(), agent.X509(t, frontend)), "team:tell"))
	byToken := watch(t, a, accepted(t, a, bearer(agent.JWT(t, frontend, workload.ServerID, time.Hour)), "team:tell"))
	agent.RotateAuthority(t)
	ended(byCert, t, "trusted authority")
	ended(byToken, t, "not valid")
	accepted(t, a, withCert(request(), agent.X509(t, frontend)), "team:tell")
}

func TestSecurityAgentDownFailsClosedForSVIDsAlone(t *testing.T) {
	agent := workload.New(t)
	a := start(t, "auth: {"+spiffeSection(agent.Address, "")+"}")
	p, token := serve(t, a), agent.JWT(t, frontend, workload.ServerID, time.Hour)
	_, secret := newKey(t, a)
	refused(t, a, bearer(token), "unavailable")
	call(t, p.client(agent.X509(t, frontend)), p.url).want(t, http.StatusUnauthorized)
	call(t, p.client(), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")

	agent.Serve(t)
	awaitAgent(t, a)
	accepted(t, a, bearer(token), "team:tell")

	agent.Stop()
	bundles := a.current.Load().workload.jwt
	testbed.Eventually(t, "the stream to break", func() bool {
		bundles.mu.Lock()
		defer bundles.mu.Unlock()
		bundles.lostAt = bundles.lostAt.Add(-agentGrace)
		return bundles.err != nil
	})
	refused(t, a, bearer(token), "unavailable")
}

func TestSecuritySilentAgentFailsClosed(t *testing.T) {
	t.Parallel()
	agent := workload.New(t)
	silent, err := net.Listen("unix", strings.TrimPrefix(agent.Address, "unix://"))
	must(t, err)
	t.Cleanup(func() { _ = silent.Close() })
	a := start(t, "auth: {"+spiffeSection(agent.Address, "")+"}")
	_, secret := newKey(t, a)
	p := serve(t, a)
	call(t, p.client(), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")
	refused(t, a, bearer(agent.JWT(t, frontend, workload.ServerID, time.Hour)), "unavailable")
}

func TestHybridPriority(t *testing.T) {
	a, agent := startSPIFFE(t)
	_, secret := newKey(t, a)
	accepted(t, a, withCert(bearer(secret), agent.X509(t, frontend)), "team:tell")
	accepted(t, a, withCert(bearer(secret), agent.X509(t, domain+"/unmapped")), "debug:read")
	accepted(t, a, withCert(bearer(secret), workload.New(t).X509(t, frontend)), "debug:read")
	refused(t, a, withCert(bearer(secret+"x"), agent.X509(t, domain+"/unmapped")), "not valid")

	must(t, a.Configure(load(t, "auth: {strategyPriority: [apikey], "+spiffeSection(agent.Address, "")+"}")))
	accepted(t, a, withCert(bearer(secret), agent.X509(t, frontend)), "debug:read")
	must(t, a.Configure(load(t, "auth: {strategies: [apikey], "+spiffeSection(agent.Address, "")+"}")))
	refused(t, a, withCert(request(), agent.X509(t, frontend)), "not of a kind")
}
