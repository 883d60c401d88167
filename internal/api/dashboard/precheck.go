package dashboard

import (
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/auth"
)

func forbid(words string) error { return problem.New(problem.Forbidden, "%s", words) }

// precheck passes only what the dashboard's own page could have sent.
func (d *Dashboard) precheck(r *http.Request) error {
	if err := d.precheckAddress(r); err != nil {
		return err
	}
	origins := r.Header.Values("Origin")
	switch {
	case len(origins) > 1, len(origins) == 1 && !auth.SameOrigin(origins[0], auth.OriginOf(r)), isEmbedded(r):
		return forbid("requests from other origins are refused")
	case len(origins) == 0 && tokenOf(r) != "" && (!isRead(r) || isUpgrade(r)):
		return forbid("this request needs an Origin header")
	}
	return nil
}

// precheckSignIn is precheck for a request that has no login yet. It always
// requires an Origin header.
func (d *Dashboard) precheckSignIn(r *http.Request) error {
	if r.Header.Get("Origin") == "" {
		return forbid("this request needs an Origin header")
	}
	return d.precheck(r)
}

// precheckOperator is for a request with an operator's credential, such as an API
// key. It must also pass the checks of the operator port.
func (d *Dashboard) precheckOperator(r *http.Request) error {
	if !d.Config().API.Enabled {
		return forbid("operator credentials are refused, because api.enabled is false")
	}
	if err := d.precheckAddress(r); err != nil {
		return err
	}
	return d.Auth.Precheck(r)
}

func (d *Dashboard) precheckAddress(r *http.Request) error {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	switch local := peer.Addr().Unmap().IsLoopback(); {
	case !local && r.TLS == nil:
		return forbid("plain HTTP is served only on loopback; use dashboard.https")
	case !local && !d.Auth.AllowsPeer(r):
		return forbid("this address is not in api.ipAllowlist")
	case !d.allowsHost(r):
		return forbid("this Host is not the dashboard's; use localhost, or the name in dashboard.host")
	}
	return nil
}

// allowsHost checks the Host header, to stop DNS rebinding. The IP address that was
// dialled is always allowed, since only names can be rebound.
func (d *Dashboard) allowsHost(r *http.Request) bool {
	host, _ := config.SplitHost(r.Host)
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return host == "localhost" || host == d.Config().Dashboard.Host
	}
	dialled, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return config.IsLoopbackHost(host) || (ok && dialled.AddrPort().Addr().Unmap() == addr)
}

// isEmbedded reports a request that another site, or another port of this one,
// made from within its own page. Following a link to the page is no such thing.
func isEmbedded(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site != "" && site != "none" && site != "same-origin" && r.Header.Get("Sec-Fetch-Dest") != "document"
}

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func isUpgrade(r *http.Request) bool { return strings.EqualFold(r.Header.Get("Upgrade"), "websocket") }
