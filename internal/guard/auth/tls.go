package auth

import "crypto/tls"

// TLSConfig returns base, extended to ask for client certificates and to serve
// iris's SVID as the settings at each handshake require. For HTTP/2, base must
// list it in NextProtos.
//
// The handshake only proves that the client holds its certificate's key.
// Authenticate checks the chain at each request, so that expiry and reloads
// reach open connections, and a refusal gets a reason and an audit entry.
func (a *Authenticator) TLSConfig(base *tls.Config) *tls.Config {
	base = base.Clone()
	outer := base.Clone()
	outer.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		s := a.current.Load()
		if s.spiffe == nil && (s.mtls == nil || s.mtls.roots == nil) {
			return nil, nil
		}
		cfg := base.Clone()
		cfg.ClientAuth = tls.RequestClientCert
		cfg.SessionTicketsDisabled = true // a resumed session would show neither side's present certificate
		if s.spiffe == nil {
			cfg.ClientCAs = s.mtls.roots // tells clients which certificate to offer
		} else if svid := s.spiffe.certificate(hello); svid != nil {
			cfg.Certificates, cfg.GetCertificate = []tls.Certificate{*svid}, nil
		}
		return cfg, nil
	}
	return outer
}
