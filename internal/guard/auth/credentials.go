package auth

import (
	"crypto/x509"
	"net/http"
	"net/netip"
	"strings"
)

const (
	maxTokenBytes = 16 << 10
	maxChain      = 8

	// ownPrefix starts every secret that iris issues. No token that holds it
	// is shown to another party.
	ownPrefix = "iris_"
)

// credentials is what one request offers.
type credentials struct {
	conn    string // the peer's address and port
	peer    netip.Addr
	header  http.Header
	apiKey  string
	bearer  string              // any bearer token that is not iris's own
	jwt     *signedToken        // bearer, if it is a JWT
	chain   []*x509.Certificate // the peer proved in the handshake that it holds the first one's key
	login   *loginGrant
	recheck bool // this is a recheck, which counts as neither a use nor an attempt
}

// readCredentials returns the peer's address even with an error.
func readCredentials(r *http.Request) (*credentials, error) {
	c := &credentials{conn: r.RemoteAddr, peer: peerOf(r), header: r.Header}
	if r.TLS != nil {
		c.chain = r.TLS.PeerCertificates[:min(len(r.TLS.PeerCertificates), maxChain)]
	}
	if len(r.Header.Values("Authorization")) > 1 || len(r.Header.Values("X-Api-Key")) > 1 {
		return c, refuse("a credential's header is repeated")
	}
	c.apiKey = r.Header.Get("X-Api-Key")
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		token = ""
	}
	token = strings.TrimSpace(token)
	switch {
	case len(token) > maxTokenBytes || len(c.apiKey) > maxTokenBytes:
		return c, refuse("the credential is too long")
	case strings.HasPrefix(token, "-----BEGIN"):
		return c, refuse("a certificate is public, so it is no bearer token; present it in the TLS handshake")
	case !strings.HasPrefix(token, ownPrefix):
		c.setBearer(token)
	case c.apiKey != "" && c.apiKey != token:
		return c, refuse("the request holds two different API keys")
	default:
		c.apiKey = token
	}
	return c, nil
}

func (c *credentials) setBearer(token string) { c.bearer, c.jwt = token, parseToken(token) }

func (c *credentials) hasSecret() bool { return c.apiKey != "" || c.bearer != "" }

// unclaimed returns the error for a request whose credentials no method recognised.
func (c *credentials) unclaimed() error {
	switch {
	case c.apiKey != "":
		return refuse("API keys are turned off")
	case c.bearer != "":
		return refuse("the token is not of a kind that this server accepts")
	case len(c.chain) > 0:
		return refuse("the client certificate is not of a kind that this server accepts")
	}
	return refuseUncounted("credentials are required: send Authorization: Bearer, X-API-Key or a client certificate")
}

// peerOf returns the address of the direct peer, ignoring headers such as
// X-Forwarded-For. If the request did not come over IP, the address is invalid and
// matches no network.
func peerOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer.Addr().Unmap().WithZone("")
}
