package auth

import (
	"context"
	"crypto/x509"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

const clientCertVerified = "X-Client-Cert-Verified"

// mtlsMethod accepts client certificates from a CA. It also accepts headers from a
// trusted proxy that say that the proxy has verified one.
type mtlsMethod struct {
	cfg       config.MTLSAuth
	roots     *x509.CertPool // nil: only through a proxy
	proxies   networks
	prechecks *prechecks
}

func newMTLS(cfg config.MTLSAuth, s *prechecks) (*mtlsMethod, error) {
	roots, err := loadCAs("api.auth.mtls.caFile", cfg.CAFile)
	if err != nil {
		return nil, err
	}
	proxies, err := parseNetworks("api.auth.mtls.trustedProxies", cfg.TrustedProxies)
	if err != nil {
		return nil, err
	}
	return &mtlsMethod{cfg: cfg, roots: roots, proxies: proxies, prechecks: s}, nil
}

// loadCAs returns nil for an empty path.
func loadCAs(key, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	const hint = "name a file with the CA's certificate in PEM"
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, problem.Private(problem.Invalid, "%s: %w", key, err).Saying("%s cannot be read", key).WithHint(hint)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, problem.New(problem.Invalid, "%s holds no certificate", key).WithHint(hint)
	}
	return pool, nil
}

func (m *mtlsMethod) authenticate(_ context.Context, c *credentials) (*Identity, error) {
	relayed := len(c.header.Values(clientCertVerified))+len(c.header.Values(m.cfg.NameHeader)) > 0
	switch {
	case relayed && m.proxies.contain(c.peer):
		// A certificate in this handshake is the proxy's, not its client's.
		return m.fromProxy(c)
	case len(c.chain) > 0 && m.roots != nil:
		return m.fromHandshake(c.chain)
	case relayed && !c.hasSecret():
		return nil, refuse("client certificate headers count only from a trusted proxy")
	}
	return nil, errNotMine
}

func (m *mtlsMethod) fromHandshake(chain []*x509.Certificate) (*Identity, error) {
	leaf, intermediates := chain[0], x509.NewCertPool()
	for _, cert := range chain[1:] {
		intermediates.AddCert(cert)
	}
	verified, err := leaf.Verify(x509.VerifyOptions{
		Roots: m.roots, Intermediates: intermediates, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	if err != nil {
		return nil, badCertificate(err)
	}
	names := slices.Concat([]string{leaf.Subject.CommonName}, leaf.DNSNames, leaf.EmailAddresses)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	return m.identity(names, chainExpiry(verified[0]))
}

func (m *mtlsMethod) fromProxy(c *credentials) (*Identity, error) {
	verdicts, names := c.header.Values(clientCertVerified), c.header.Values(m.cfg.NameHeader)
	switch {
	case slices.Equal(verdicts, []string{"NONE"}):
		return nil, errNotMine
	case !slices.Equal(verdicts, []string{"SUCCESS"}) || len(names) != 1:
		return nil, refuse("the proxy did not verify a client certificate")
	case m.prechecks.missingHeader(c.header) != "":
		// Precheck checks these too, but they are part of the proxy's proof, so
		// they must hold on any listener and for as long as a stream lasts.
		return nil, refuse("client certificate headers count only from a trusted proxy")
	case strings.EqualFold(m.cfg.NameHeader, config.ClientCertDN):
		return m.identity([]string{commonName(names[0])}, time.Time{})
	}
	return m.identity(names, time.Time{})
}

// identity uses the first of a certificate's names that has permissions in the
// config, or else its first name.
func (m *mtlsMethod) identity(names []string, expiry time.Time) (*Identity, error) {
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !isLabel(name) })
	if len(names) == 0 {
		return nil, refuse("the client certificate has no usable name")
	}
	name := names[max(0, slices.IndexFunc(names, func(name string) bool { return len(m.cfg.NameMapping[name]) > 0 }))]
	return &Identity{Method: config.MethodMTLS, Subject: name, Name: name, Grants: slices.Clone(m.cfg.NameMapping[name]), ExpiresAt: expiry}, nil
}

// commonName returns the CN of an RFC 2253 name, or "" unless it has just one.
// Splitting on commas would let `O=x\,CN=admin` pass for admin.
func commonName(dn string) string {
	var names []string
	var part []byte
	finish := func() {
		if name, ok := strings.CutPrefix(string(part), "CN="); ok {
			names = append(names, name)
		}
		part = nil
	}
	for i := 0; i < len(dn); i++ {
		switch {
		case dn[i] == ',' || dn[i] == '+':
			finish()
		case dn[i] == '"' || (dn[i] == '\\' && i+1 == len(dn)):
			return ""
		case dn[i] != '\\':
			part = append(part, dn[i])
		default:
			i++
			if b, err := hex.DecodeString(dn[i:min(i+2, len(dn))]); err == nil {
				part = append(part, b...)
				i++
			} else {
				part = append(part, dn[i])
			}
		}
	}
	if finish(); len(names) != 1 {
		return ""
	}
	return names[0]
}

func chainExpiry(chain []*x509.Certificate) time.Time {
	return slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
}

func badCertificate(cause error) error {
	const words = "the client certificate is expired, not for clients, or not from a trusted authority"
	return problem.Private(problem.Unauthenticated, words+": %.200q", cause.Error()).Saying(words)
}
