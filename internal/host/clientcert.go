package host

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
)

// With reverseMcpMtls, each process is issued a self-signed client certificate. The
// door recognises the certificate by its hash, which is stored in the process's
// record and is deleted with it.

// hasClientCertificate is what a launch prints if Claude already has a client
// certificate, which ours would replace.
const hasClientCertificate = "iris-has-client-certificate"

// clientCertificateScript reads a certificate and its key from stdin, each up to an
// empty line. They are not in the script, because a local team's script is in the
// shell's environment.
//
// Claude can use only one certificate, so the script fails if one is already set. It
// looks in Claude's settings files too, since they override the environment. It follows
// trustScript, which sets $repository.
const clientCertificateScript = `if [ -n "$CLAUDE_CODE_CLIENT_CERT$CLAUDE_CODE_CLIENT_KEY" ] || (
	plain_tools
	cat -- "${CLAUDE_CONFIG_DIR:-$HOME/.claude}/settings.json" "${CLAUDE_CONFIG_DIR:-$HOME}/.claude.json" .claude/settings.json .claude/settings.local.json \
		"$repository/.claude/settings.local.json" /etc/claude-code/managed-settings.json /etc/claude-code/managed-settings.d/*.json \
		'/Library/Application Support/ClaudeCode'/managed-settings.json '/Library/Application Support/ClaudeCode'/managed-settings.d/*.json 2>/dev/null |
		grep -qE '(^|[^\\])"CLAUDE_CODE_CLIENT_(CERT|KEY)"[[:space:]]*:'
); then tidy; echo ` + hasClientCertificate + `; exit 1; fi
(
	umask 077
	for name in client.pem client.key; do
		while IFS= read -r l && [ -n "$l" ]; do echo "$l" || exit; done >"$dir/$name" || exit
	done
) || { tidy; echo ` + missingTemp + `; exit 1; }
export CLAUDE_CODE_CLIENT_CERT="$dir/client.pem" CLAUDE_CODE_CLIENT_KEY="$dir/client.key"
`

var errClientCertificate = problem.New(problem.Unauthenticated, "the client certificate is missing, or is not the one that this process was issued")

// newClientCertificate returns the input of clientCertificateScript, and the
// certificate's hash. Claude shows the certificate to any server that asks, so it
// holds nothing but a random id. It practically never expires, since the door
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
func (h *Hosts) requestClientCertificates(name string, base *tls.Config) *tls.Config {
	asking := base.Clone()
	asking.ClientAuth = tls.RequestClientCert
	var asked atomic.Bool // stays set, as a connection may stay open while the option is turned off and on
	base.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		if h.Config().Teams[name].MTLS || asked.Load() {
			asked.Store(true)
			return asking, nil
		}
		return nil, nil
	}
	return base
}

// checkClientCertificate checks that r came with the process's certificate. The
// first such request shows that Claude has read the key, so the key's file is then
// deleted from the host. No request is served until that has succeeded.
func (p *process) checkClientCertificate(r *http.Request) error {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 || hash(string(r.TLS.PeerCertificates[0].Raw)) != p.setup.ClientCertificate {
		return errClientCertificate
	}
	if !p.keyOnHost.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(r.Context(), p.team.SessionInitTimeout.D())
	defer cancel()
	p.hosts.mu.Lock()
	dir := p.handle.dir
	p.hosts.mu.Unlock()
	if _, err := p.link.runScript(ctx, "rm -f -- "+quote(dir+"/client.key")); err != nil {
		return problem.Private(problem.Unavailable, "removing the client certificate's key: %w", err).Saying("iris could not remove the client certificate's key from the host")
	}
	p.keyOnHost.Store(false)
	return nil
}

// issueCredentials records whether a new process gets tokens, and makes its client
// certificate if it needs one. It returns what the launch script must read from
// stdin.
func (p *process) issueCredentials() (input []byte, err error) {
	p.setup.Tokens = p.team.TokenTTL > 0
	if p.team.MTLS {
		p.keyOnHost.Store(true)
		input, p.setup.ClientCertificate, err = newClientCertificate()
	}
	return input, err
}

func (p *process) ownCertificateError() error {
	return problem.Private(problem.Failed, "claude on %s already has a client certificate (CLAUDE_CODE_CLIENT_CERT), which reverseMcpMtls would displace", p.where()).
		WithHint("turn reverseMcpMtls off for this team; reverseMcpTokenTtl works beside such a certificate")
}
