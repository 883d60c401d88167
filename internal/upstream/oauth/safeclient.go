package oauth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/iris-teams/iris/internal/base/lookup"
)

const (
	requestTimeout = 15 * time.Second
	maxDocument    = 256 << 10
	maxAddress     = 2048
	maxRedirects   = 3
)

var errRedirect = errors.New("a redirect loops or leaves the origin")

// safeClient makes the requests of a sign-in. Their addresses come from a server's
// documents, so it keeps that server from steering iris at what only the
// desktop can reach:
//
//   - Every address must be https, so a host has to prove its name before it is sent anything.
//   - A server that is not on this machine may not name one that is, nor a link-local
//     address, whether by number or through DNS.
//   - A private IP address may be named only by a server that has one itself.
//   - A redirect must keep the origin.
type safeClient struct {
	client  *http.Client
	local   bool // the upstream is on loopback, so plain http to loopback is allowed too
	private bool // the upstream is named by a private IP address
}

func newSafeClient(upstream string) *safeClient {
	w := &safeClient{}
	if u, err := url.Parse(upstream); err == nil {
		ip, _ := netip.ParseAddr(u.Hostname())
		w.local, w.private = isLoopback(u.Hostname()), ip.IsPrivate()
	}
	w.client = &http.Client{Transport: w, Timeout: requestTimeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > maxRedirects || !SameOrigin(next.URL, via[0].URL) {
			return errRedirect
		}
		return nil
	}}
	return w
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	return ip.IsLoopback() || name == "localhost" || strings.HasSuffix(name, ".localhost")
}

// SameOrigin reports whether two addresses have one scheme, host and port.
func SameOrigin(a, b *url.URL) bool {
	standard := "80"
	if a.Scheme == "https" {
		standard = "443"
	}
	return a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) && cmp.Or(a.Port(), standard) == cmp.Or(b.Port(), standard)
}

// parse returns an address that iris may fetch, or send the user's browser to.
func (w *safeClient) parse(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxAddress || u.User != nil || u.Fragment != "" || strings.ContainsAny(address, ` "<>\`) {
		return nil, fmt.Errorf("%.100q is not a plain web address", address)
	}
	return u, w.allow(u)
}

func (w *safeClient) allow(u *url.URL) error {
	host := u.Hostname()
	ip, err := netip.ParseAddr(host)
	switch {
	case host == "" || (u.Scheme != "https" && (u.Scheme != "http" || !isLoopback(host))):
		return fmt.Errorf("%.100q is not an https address", u.Scheme+"://"+u.Host)
	case isLoopback(host) && !w.local, err == nil && !w.mayDial(ip), ip.IsPrivate() && !w.private && !w.local:
		return fmt.Errorf("%.100q is on this machine or its network, and the upstream is not", u.Host)
	}
	return nil
}

func (w *safeClient) mayDial(ip netip.Addr) bool {
	return ip.IsGlobalUnicast() || (w.local && ip.IsLoopback())
}

// RoundTrip implements http.RoundTripper. It keeps no connection: requests are hours apart.
func (w *safeClient) RoundTrip(r *http.Request) (*http.Response, error) {
	proxy, err := http.ProxyFromEnvironment(r)
	if err = cmp.Or(w.allow(r.URL), err); err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	dialer := &net.Dialer{}
	if proxy == nil { // the user's own proxy may be anywhere
		dialer.Control = func(_, address string, _ syscall.RawConn) error { return w.checkDial(r.URL, address) }
	}
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		return lookup.DialWith(ctx, dialer, network, address)
	}
	transport := &http.Transport{Proxy: http.ProxyURL(proxy), DialContext: dial, DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10}
	return transport.RoundTrip(r)
}

// checkDial judges the IP address and port that u's host has resolved to.
func (w *safeClient) checkDial(u *url.URL, address string) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil || !w.mayDial(to.Addr()) || (u.Scheme == "http" && !to.Addr().IsLoopback()) {
		return fmt.Errorf("%.100q resolves to %s, where iris does not follow this upstream", u.Hostname(), to.Addr())
	}
	return nil
}

// do returns an answer's status and its bounded body.
func (w *safeClient) do(r *http.Request) (status int, body []byte, err error) {
	r.Header.Set("Accept", "application/json")
	response, err := w.client.Do(r)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxDocument+1))
	return response.StatusCode, body, err
}

// errNoDocument means that none of the addresses holds a JSON object.
var errNoDocument = errors.New("no such document")

// firstDocument returns the first JSON object that one of addresses holds, and that
// address. Many sites answer any path with a page or a redirect, which count as no
// document.
func firstDocument[T any](ctx context.Context, w *safeClient, addresses []string) (*T, string, error) {
	var failure error
	for _, address := range addresses {
		if _, err := w.parse(address); err != nil {
			return nil, "", err
		}
		r, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, "", err
		}
		var document *T
		switch status, body, err := w.do(r); {
		case errors.Is(err, errRedirect):
		case err != nil:
			return nil, "", err
		case status >= http.StatusInternalServerError:
			failure = fmt.Errorf("%s answered %d", address, status)
		case status != http.StatusOK || !strings.HasPrefix(strings.TrimSpace(string(body)), "{"):
		case len(body) > maxDocument:
			return nil, "", fmt.Errorf("%s is larger than %d bytes", address, maxDocument)
		case json.Unmarshal(body, &document) != nil:
			return nil, "", fmt.Errorf("%s is malformed", address)
		default:
			return document, address, nil
		}
	}
	return nil, "", cmp.Or(failure, errNoDocument)
}
