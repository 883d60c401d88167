package upstream

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/client/transport"

	"github.com/iris-teams/iris/internal/base/lookup"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

const (
	maxRedirects = 5
	maxSessionID = 1024
)

// reachedKey is the context key of an *atomic.Bool, which is set once the upstream
// may have acted on the request. The error alone does not tell us that. For example,
// a 404 can also come from resuming the answer to a call that did run.
type reachedKey struct{}

// httpLink is a transport with connections of its own.
type httpLink struct {
	transport.HTTPConnection
	pool *http.Transport
}

func (l httpLink) Close() error {
	defer l.pool.CloseIdleConnections()
	return l.HTTPConnection.Close()
}

// dial prepares either HTTP transport. The client has no cookie jar, and no
// header passes between it and a caller in either direction.
func (s *connection) dial() (transport.Interface, error) {
	cfg := s.server.cfg
	origin, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, errors.New("the url is not valid")
	}
	pool := &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            dialServer,
		TLSHandshakeTimeout:    10 * time.Second,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 30 * time.Second}, // finds links that died in a sleep
		IdleConnTimeout:        30 * time.Second,
		MaxIdleConnsPerHost:    16,
		MaxResponseHeaderBytes: 64 << 10,
	}
	var next http.RoundTripper = sendOnce{pool}
	if account := s.server.account; account != nil {
		next = signer{account, cfg, next}
	}
	client := &http.Client{Transport: &originGuard{s, origin, next}, CheckRedirect: checkRedirect}
	quiet, limit := slog.New(slog.DiscardHandler), int64(s.server.messageLimit())

	if cfg.Transport == config.TransportSSE {
		t, err := transport.NewSSE(cfg.URL, transport.WithHTTPClient(client), transport.WithSSELogger(quiet),
			transport.WithMaxMessageBytes(limit), transport.WithEndpointTimeout(startTimeout),
			transport.WithResponseTimeout(cfg.Timeout.D()+startTimeout))
		if err != nil {
			return nil, err
		}
		t.SetConnectionLostHandler(func(err error) { s.end(fmt.Errorf("%w: %w", errLost, err)) })
		return httpLink{t, pool}, nil
	}
	//nolint:staticcheck // In the revisions that iris speaks upstream, list changes come on the GET stream.
	t, err := transport.NewStreamableHTTP(cfg.URL, transport.WithHTTPBasicClient(client), transport.WithHTTPLogger(quiet),
		transport.WithHTTPMaxMessageBytes(limit), transport.WithContinuousListening(),
		transport.WithContinuousListeningBackoff(time.Second, time.Minute))
	if err != nil {
		return nil, err
	}
	t.SetRequestHandler(s.answerRequest)
	return httpLink{t, pool}, nil
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects || next.Method != via[0].Method {
		return fmt.Errorf("%w: a redirect loops or drops the request", errProtocol)
	}
	return nil
}

// originGuard is the outermost RoundTripper of a connection, and sees redirected
// requests too. It refuses any request to another origin. Only then does it add the
// configured headers, so their secrets go nowhere else.
type originGuard struct {
	s      *connection
	origin *url.URL
	next   http.RoundTripper
}

func (g *originGuard) RoundTrip(r *http.Request) (*http.Response, error) {
	if !oauth.SameOrigin(r.URL, g.origin) {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, errForeign
	}
	r = r.Clone(r.Context())
	for name, value := range g.s.server.cfg.Headers {
		r.Header.Set(name, value)
	}
	response, err := g.next.RoundTrip(r)
	if err == nil {
		err = g.checkResponse(r, response)
	}
	if reached, ok := r.Context().Value(reachedKey{}).(*atomic.Bool); ok && mayHaveActed(response, err) {
		reached.Store(true)
	}
	if err != nil {
		if response != nil {
			_ = response.Body.Close()
		}
		return nil, err
	}
	return response, nil
}

// sendOnce keeps net/http from sending a call again after a broken connection,
// as it would if the configured headers held an idempotency key.
type sendOnce struct{ next http.RoundTripper }

func (o sendOnce) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header.Get("Idempotency-Key") != "" || r.Header.Get("X-Idempotency-Key") != "" {
		r = r.Clone(r.Context())
		r.GetBody = nil
	}
	return o.next.RoundTrip(r)
}

func mayHaveActed(response *http.Response, err error) bool {
	if err == nil {
		return response.StatusCode != http.StatusTemporaryRedirect && response.StatusCode != http.StatusPermanentRedirect
	}
	op, ok := errors.AsType[*net.OpError](err)
	return !errors.Is(err, errExpired) && (!ok || op.Op != "dial")
}

func (g *originGuard) checkResponse(r *http.Request, response *http.Response) error {
	id := response.Header.Get(transport.HeaderKeySessionID)
	if len(id) > maxSessionID || strings.ContainsFunc(id, func(c rune) bool { return c < '!' || c > '~' }) {
		return fmt.Errorf("%w: a malformed session id", errProtocol)
	}
	legacy := g.s.server.cfg.Transport == config.TransportSSE
	streaming := r.Method == http.MethodGet && response.StatusCode == http.StatusOK
	switch {
	case streaming && legacy:
		lines := &lineReader{src: bufio.NewReader(response.Body), limit: g.s.server.messageLimit(), prefix: "data:", inspect: g.endpointCheck()}
		response.Body = readCloser{lines, response.Body}
	case streaming:
		g.s.changes.Add(1) // a notification may have been missed while no stream was open
	case r.Method == http.MethodPost && (legacy || r.Header.Get(transport.HeaderKeySessionID) != "") && expired(response):
		return errExpired
	}
	return nil
}

// expired recognises the refusal of an unknown MCP session: a 404 by the
// specification, and from many servers a 400 that says so.
func expired(response *http.Response) bool {
	if response.StatusCode != http.StatusBadRequest {
		return response.StatusCode == http.StatusNotFound
	}
	head, _ := io.ReadAll(io.LimitReader(response.Body, 4096))
	response.Body = readCloser{io.MultiReader(bytes.NewReader(head), response.Body), response.Body}
	text := strings.ToLower(string(head))
	for _, phrase := range []string{"no valid session", "invalid session id", "missing session id", "session not found", "server not initialized"} {
		if strings.Contains(text, phrase) {
			return true
		}
	}
	return false
}

// endpointCheck ends a stream that names a foreign endpoint. The transport
// would only ignore the event, and leave the caller to time out.
func (g *originGuard) endpointCheck() func(line []byte) error {
	endpoint := false
	return func(line []byte) error {
		field, value, _ := bytes.Cut(bytes.TrimSpace(line), []byte(":"))
		value = bytes.TrimSpace(value)
		switch {
		case len(bytes.TrimSpace(line)) == 0:
			endpoint = false
		case string(field) == "event":
			endpoint = string(value) == "endpoint"
		case string(field) == "data" && endpoint:
			if u, err := g.origin.Parse(string(value)); err != nil || !oauth.SameOrigin(u, g.origin) {
				return errForeign
			}
		}
		return nil
	}
}

func dialServer(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	return lookup.Dial(ctx, network, address)
}
