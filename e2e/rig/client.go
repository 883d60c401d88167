package rig

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/certs"
)

// Client makes raw requests of a door or of the operator port, over pinned TLS.
type Client struct {
	URL    string // without a path
	Header http.Header
	HTTP   *http.Client
	rig    *Rig
}

func (r *Rig) client(url string, header http.Header) *Client {
	r.T.Helper()
	config := PinnedTo(r.Status().Certificate.Fingerprint)
	transport := &http.Transport{TLSClientConfig: config, MaxIdleConnsPerHost: 32}
	r.T.Cleanup(transport.CloseIdleConnections)
	return &Client{URL: url, Header: header, HTTP: &http.Client{Transport: transport, Timeout: testbed.Patience}, rig: r}
}

// Door wakes a team that runs the stand-in, and returns a Client with the
// credentials that its process holds now.
func (r *Rig) Door(team string) *Client {
	r.T.Helper()
	file, err := os.CreateTemp("", "door")
	Must(r.T, err)
	defer func() { _ = os.Remove(file.Name()) }()
	Must(r.T, file.Close())
	r.Tell(team, ":door "+file.Name())
	return r.DoorFrom(file.Name())
}

// DoorFrom is Door for a file that the stand-in's ":door" step wrote.
func (r *Rig) DoorFrom(path string) *Client {
	r.T.Helper()
	var door struct {
		URL     string            `json:"url"`
		Headers map[string]string `json:"headers"`
	}
	data, err := os.ReadFile(filepath.Clean(path))
	Must(r.T, err)
	Must(r.T, json.Unmarshal(data, &door))
	header := http.Header{}
	for name, value := range door.Headers {
		header.Set(name, value)
	}
	return r.client(strings.TrimSuffix(door.URL, "/mcp"), header)
}

// Operator makes an API key with those "key generate" flags, and returns a
// Client of the operator port that uses it, with the key's id.
func (r *Rig) Operator(flags ...string) (c *Client, id string) {
	r.T.Helper()
	key := JSON[wire.NewKey](r, append([]string{"key", "generate", "test"}, flags...)...)
	return r.client(r.Status().Daemon.APIURL, http.Header{"Authorization": {"Bearer " + key.Secret}}), key.ID
}

// Key returns a door client's key.
func (c *Client) Key() string { return c.Header.Get(trust.KeyHeader) }

// With returns a copy with one header changed. An empty value removes it.
func (c *Client) With(name, value string) *Client {
	other := *c
	other.Header = maps.Clone(c.Header)
	if other.Header.Set(name, value); value == "" {
		other.Header.Del(name)
	}
	return &other
}

// Answer is an HTTP response, or in Err the lack of one.
type Answer struct {
	Status int
	Header http.Header
	Body   string
	Err    error
}

// Do makes a request. It may be called from any goroutine.
func (c *Client) Do(method, path, body string) Answer {
	req, err := http.NewRequestWithContext(context.Background(), method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return Answer{Err: err}
	}
	req.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	maps.Copy(req.Header, c.Header)
	req.Host = c.Header.Get("Host")
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return Answer{Err: err}
	}
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	return Answer{resp.StatusCode, resp.Header, string(data), err}
}

// RPC sends a JSON-RPC request to /mcp.
func (c *Client) RPC(method, params string) Answer {
	return c.Do(http.MethodPost, "/mcp", `{"jsonrpc":"2.0","id":1,"method":"`+method+`","params":`+params+`}`)
}

// Call calls a tool with arguments given as JSON.
func (c *Client) Call(tool, arguments string) Answer {
	return c.RPC("tools/call", `{"name":"`+tool+`","arguments":`+arguments+`}`)
}

// Want fails the test unless the answer has that status and holds every part.
func (c *Client) Want(a Answer, status int, parts ...string) Answer {
	c.rig.T.Helper()
	if a.Err != nil || a.Status != status {
		c.rig.T.Fatalf("want status %d, got %d (%v): %s", status, a.Status, a.Err, a.Body)
	}
	Contains(c.rig.T, a.Body, parts...)
	return a
}

// Result calls a tool, which must succeed, and decodes its structured content.
func Result[T any](c *Client, tool, arguments string) T {
	c.rig.T.Helper()
	a := c.Want(c.Call(tool, arguments), http.StatusOK, `"structuredContent"`)
	var body struct {
		Result struct {
			Structured T    `json:"structuredContent"`
			IsError    bool `json:"isError"`
		} `json:"result"`
	}
	if err := json.Unmarshal([]byte(a.Body), &body); err != nil || body.Result.IsError {
		c.rig.T.Fatalf("%s failed (%v): %s", tool, err, a.Body)
	}
	return body.Result.Structured
}

// Addr returns the client's "127.0.0.1:port".
func (c *Client) Addr() string { return c.URL[len("https://"):] }

// Listening reports whether anything accepts connections at the client's address.
func (c *Client) Listening() bool {
	conn, err := net.Dial("tcp", c.Addr())
	return err == nil && conn.Close() == nil
}

// Over returns a copy that makes its own connections, with another TLS config.
func (c *Client) Over(config *tls.Config) *Client {
	other := *c
	other.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: testbed.Patience}
	return &other
}

// Within returns a copy whose checks fail a subtest.
func (c *Client) Within(t testing.TB) *Client {
	other := *c
	other.rig = &Rig{T: t}
	return &other
}

// Stranger returns a Client of the operator port that has no credentials.
func (r *Rig) Stranger() *Client { return r.client(r.Status().Daemon.APIURL, http.Header{}) }

// OverSocket returns a Client of the running daemon's local socket.
func (r *Rig) OverSocket() *Client {
	c := apiclient.New(r.IrisHome).HTTP
	c.Timeout = testbed.Patience
	return &Client{URL: apiclient.BaseURL, Header: http.Header{}, HTTP: c, rig: r}
}

// Bearer returns a copy that sends a token.
func (c *Client) Bearer(token string) *Client { return c.With("Authorization", "Bearer "+token) }

// Presenting returns a copy that shows a certificate in the TLS handshake.
func (c *Client) Presenting(cert tls.Certificate) *Client {
	transport := c.HTTP.Transport.(*http.Transport).Clone()
	transport.TLSClientConfig.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &cert, nil }
	c.rig.T.Cleanup(transport.CloseIdleConnections)
	return c.Via(c.URL, &http.Client{Transport: transport, Timeout: testbed.Patience})
}

// Via returns a copy that takes another way, such as through a proxy.
func (c *Client) Via(url string, client *http.Client) *Client {
	return &Client{URL: url, Header: maps.Clone(c.Header), HTTP: client, rig: c.rig}
}

// Fetch makes a GET request.
func (c *Client) Fetch(path string) Answer { return c.Do(http.MethodGet, path, "") }

// Later makes a request in the background. The channel gets its one Answer.
func (c *Client) Later(method, path, body string) <-chan Answer {
	done := make(chan Answer, 1)
	go func() { done <- c.Do(method, path, body) }()
	return done
}

// BodyAs decodes an answer's body.
func BodyAs[T any](t testing.TB, a Answer) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(a.Body), &value); err != nil {
		t.Fatalf("%v: %s", err, a.Body)
	}
	return value
}

// PinnedTo returns a TLS 1.3 configuration that accepts the one certificate with this
// fingerprint, whatever its names, dates and issuer.
func PinnedTo(fingerprint string) *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, // the pin takes the place of the chain
		VerifyConnection: func(state tls.ConnectionState) error {
			got, err := certs.ParseFingerprint(fmt.Sprintf("%x", sha256.Sum256(state.PeerCertificates[0].Raw)))
			if got != fingerprint {
				return fmt.Errorf("the server's certificate is %s, not the pinned %s", got, fingerprint)
			}
			return err
		},
	}
}
