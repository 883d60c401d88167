package certs

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// ServerConfig returns a TLS 1.3 configuration that asks current for the
// certificate at each handshake, so that a renewal needs no new listener.
func ServerConfig(current func() *Certificate) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		// A resumed session would outlive the certificate that it began under.
		SessionTicketsDisabled: true,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			c := current()
			if c == nil {
				return nil, errors.New("no certificate is loaded")
			}
			return c.TLS(), nil
		},
	}
}

// ParseFingerprint returns a SHA-256 fingerprint as "sha256:A1:B2:...". It takes
// either case, with or without the prefix and the colons, and the line that
// "openssl x509 -fingerprint -sha256" prints.
func ParseFingerprint(s string) (string, error) {
	digits := strings.ToLower(strings.TrimSpace(s))
	digits = strings.TrimPrefix(digits, "sha256 fingerprint=")
	digits = strings.TrimPrefix(digits, "sha256:")
	sum, err := hex.DecodeString(strings.ReplaceAll(digits, ":", ""))
	if err != nil || len(sum) != sha256.Size {
		return "", errors.New(`a fingerprint is "sha256:" and 32 bytes in hexadecimal`)
	}
	return format(sum), nil
}

func fingerprintOf(der []byte) string {
	sum := sha256.Sum256(der)
	return format(sum[:])
}

func format(sum []byte) string {
	return "sha256:" + strings.ReplaceAll(fmt.Sprintf("% X", sum), " ", ":")
}
