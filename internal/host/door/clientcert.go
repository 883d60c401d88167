package door

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// With reverseMcpMtls, each process is issued a self-signed client certificate. The
// door recognises the certificate by its hash, which is stored in the process's
// record and is deleted with it.

var errClientCertificate = problem.New(problem.Unauthenticated, "the client certificate is missing, or is not the one that this process was issued")

// newClientCertificate returns a certificate and its key, as PEM with an empty line after
// each, and the certificate's hash. Claude shows the certificate to any server that asks,
// so it holds nothing but a random id. It practically never expires, since the door
// ignores its dates.
func newClientCertificate() (input []byte, hashed string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, "", err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: rand.Text()},
		NotBefore: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, "", err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	for _, block := range []*pem.Block{{Type: "CERTIFICATE", Bytes: certificate}, {Type: "PRIVATE KEY", Bytes: private}} {
		input = append(append(input, pem.EncodeToMemory(block)...), '\n')
	}
	return input, hash(string(certificate)), err
}

// requestClientCertificates returns a TLS config that asks clients for a certificate
// once the team has turned on reverseMcpMtls. A client that has none still connects,
// and is refused later, where the refusal is audited.
func (s *Site) requestClientCertificates(base *tls.Config) *tls.Config {
	asking := base.Clone()
	asking.ClientAuth = tls.RequestClientCert
	var asked atomic.Bool // stays set, as a connection may stay open while the option is turned off and on
	base.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		if s.doors.Config().Teams[s.team].MTLS || asked.Load() {
			asked.Store(true)
			return asking, nil
		}
		return nil, nil
	}
	return base
}

// checkCertificate checks that r came with the process's certificate. The
// first such request shows that Claude has read the key, so the key's file is then
// deleted from the host. No request is served until that has succeeded.
func (c *Client) checkCertificate(r *http.Request) error {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 || hash(string(r.TLS.PeerCertificates[0].Raw)) != c.given.ClientCertificate {
		return errClientCertificate
	}
	if !c.keyOnHost.Load() {
		return nil
	}
	if err := c.removeKey(r.Context()); err != nil {
		return problem.Private(problem.Unavailable, "removing the client certificate's key: %w", err).Saying("iris could not remove the client certificate's key from the host")
	}
	c.keyOnHost.Store(false)
	return nil
}

// IssueCredentials settles whether a new process gets tokens, and returns its client
// certificate and key if it needs them. The launch writes those to the host, and
// removeKey must delete the key there.
func (c *Client) IssueCredentials(t config.Team, removeKey func(context.Context) error) (certificateAndKey []byte, err error) {
	c.given.Tokens = t.TokenTTL > 0
	if !t.MTLS {
		return nil, nil
	}
	c.removeKey = removeKey
	c.keyOnHost.Store(true)
	certificateAndKey, c.given.ClientCertificate, err = newClientCertificate()
	return certificateAndKey, err
}
