package auth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/jwtsvid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/iris-teams/iris/internal/config"
)

// spiffeMethod accepts X.509-SVIDs and JWT-SVIDs. Both are checked here,
// against bundles from the Workload API, and neither is sent anywhere.
type spiffeMethod struct {
	cfg      config.SPIFFEAuth
	workload *agentLink
}

// authenticate prefers the certificate, which cannot be replayed.
func (m *spiffeMethod) authenticate(ctx context.Context, c *credentials) (id *Identity, err error) {
	err = errNotMine
	if len(c.chain) > 0 && slices.ContainsFunc(c.chain[0].URIs, func(u *url.URL) bool { return u.Scheme == "spiffe" }) {
		if id, err = m.fromCertificate(ctx, c.chain); err == nil && len(id.Grants) > 0 {
			return id, nil
		}
	}
	if c.jwt != nil && !c.jwt.symmetric() && c.jwt.namesWorkload() {
		return m.fromToken(ctx, c)
	}
	return id, err
}

func (m *spiffeMethod) fromCertificate(ctx context.Context, chain []*x509.Certificate) (*Identity, error) {
	current, err := m.workload.x509.get(ctx)
	if err != nil {
		return nil, err
	}
	id, verified, err := x509svid.Verify(chain, current.Bundles)
	if err != nil {
		return nil, badCertificate(err)
	}
	return m.identity(id, chainExpiry(verified[0]))
}

func (m *spiffeMethod) fromToken(ctx context.Context, c *credentials) (*Identity, error) {
	// The library would take an empty list for any audience, and allows a
	// minute past expiry.
	if !slices.ContainsFunc(m.cfg.Audiences, c.jwt.claims.Audience.Contains) {
		return nil, refuse("the JWT-SVID is for another audience")
	}
	if err := c.jwt.claims.checkTime(); err != nil {
		return nil, err
	}
	bundles, err := m.workload.jwt.get(ctx)
	if err != nil {
		return nil, err
	}
	svid, err := jwtsvid.ParseAndValidate(c.bearer, bundles, m.cfg.Audiences)
	if err != nil {
		return nil, refuse("the JWT-SVID is not valid")
	}
	return m.identity(svid.ID, svid.Expiry)
}

// identity takes the exact mapping, else the first pattern that matches. A
// federated domain counts only where one of them names it.
func (m *spiffeMethod) identity(id spiffeid.ID, expiry time.Time) (*Identity, error) {
	name := id.String()
	grants, mapped := m.cfg.IDMapping[name]
	for _, p := range m.cfg.IDPatterns {
		if !mapped && p.Matches(name) {
			grants, mapped = p.Permissions, true
		}
	}
	if !mapped && id.TrustDomain().Name() != m.cfg.TrustDomain {
		return nil, refuse("the SVID is from another trust domain")
	}
	return &Identity{Method: config.MethodSPIFFE, Subject: name, Name: name, Grants: slices.Clone(grants), ExpiresAt: expiry}, nil
}

// certificate returns iris's SVID if this client should get it, else nil. A
// server must choose before it sees any credential, so the name that the client
// asks for decides; clients that pin iris's own certificate ask for localhost
// or for no name.
func (m *spiffeMethod) certificate(hello *tls.ClientHelloInfo) *tls.Certificate {
	name := hello.ServerName
	asked := m.cfg.ServeSVID == config.ServeSVIDAlways || strings.EqualFold(name, m.cfg.TrustDomain)
	if m.cfg.ServeSVID == config.ServeSVIDNever || (!asked && (name == "" || config.IsLoopbackHost(name))) {
		return nil
	}
	if asked {
		m.workload.x509.await(hello.Context())
	}
	current, err := m.workload.x509.latest()
	if err != nil {
		return nil
	}
	for _, svid := range current.SVIDs {
		leaf := svid.Certificates[0]
		wanted := svid.ID.String() == m.cfg.ServerID || (m.cfg.ServerID == "" && svid.ID.TrustDomain().Name() == m.cfg.TrustDomain)
		if !wanted || passed(leaf.NotAfter, wallClock()) || (!asked && leaf.VerifyHostname(name) != nil) {
			continue
		}
		cert := &tls.Certificate{PrivateKey: svid.PrivateKey, Leaf: leaf}
		for _, link := range svid.Certificates {
			cert.Certificate = append(cert.Certificate, link.Raw)
		}
		return cert
	}
	return nil
}
