// Package outbound posts JSON to services outside iris. A webhook's URL is its
// credential, so errors from here hold no part of the URL, of a header or of
// the answer's body, which may echo both.
package outbound

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/lookup"
)

// Timeout bounds one attempt to deliver something.
const Timeout = 10 * time.Second

// Endpoint is one URL. Set its fields before the first Post.
type Endpoint struct {
	URL     string
	Headers map[string]string
	CAFile  string

	mu        sync.Mutex
	transport *http.Transport
}

// Post makes one attempt, and follows no redirect. Errors are *Error.
func (e *Endpoint) Post(ctx context.Context, body []byte) error {
	transport, err := e.connect()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.URL, bytes.NewReader(body))
	if err != nil {
		return &Error{Cause: "the URL is not valid", Remedy: "correct it in the config", Permanent: true}
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "iris")
	for name, value := range e.Headers {
		req.Header.Set(name, value)
	}
	client := http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	resp, err := client.Do(req)
	if err != nil {
		e.Close() // so that the next attempt reads the CA file again
		return ConnectionError(err)
	}
	// Reading the answer lets the connection be used again.
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10)
	_ = resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return statusError(resp)
	}
	return nil
}

// Close drops idle connections. The endpoint stays usable.
func (e *Endpoint) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.transport != nil {
		e.transport.CloseIdleConnections()
		e.transport = nil
	}
}

func (e *Endpoint) connect() (*http.Transport, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.transport == nil {
		trust, err := TLSConfig(e.CAFile)
		if err != nil {
			return nil, err
		}
		e.transport = &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DialContext:            lookup.Dial,
			TLSClientConfig:        trust,
			TLSHandshakeTimeout:    Timeout,
			IdleConnTimeout:        5 * time.Second,
			MaxResponseHeaderBytes: 64 << 10,
		}
	}
	return e.transport, nil
}

// TLSConfig trusts only the certificates in caFile or, without one, the system's.
func TLSConfig(caFile string) (*tls.Config, error) {
	trust := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return trust, nil
	}
	const remedy = "point caFile at a readable PEM file"
	pem, err := os.ReadFile(caFile)
	if err != nil {
		return nil, &Error{Cause: "cannot read caFile: " + err.Error(), Remedy: remedy}
	}
	trust.RootCAs = x509.NewCertPool()
	if !trust.RootCAs.AppendCertsFromPEM(pem) {
		return nil, &Error{Cause: caFile + " holds no certificate", Remedy: remedy}
	}
	return trust, nil
}
