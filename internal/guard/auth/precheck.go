package auth

import (
	"cmp"
	"crypto/subtle"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// prechecks holds the checks that come before any credential is read.
type prechecks struct {
	cfg      config.API
	networks networks
	required []requiredHeader
}

type requiredHeader struct {
	name    string
	hash    string         // of the exact value, which may be a secret
	pattern *regexp.Regexp // nil for an exact value
}

type networks []netip.Prefix

func parseNetworks(key string, entries []string) (networks, error) {
	var list networks
	for _, entry := range entries {
		network, err := config.ParseNetwork(entry)
		if err != nil {
			return nil, problem.New(problem.Invalid, "%s: %w", key, err)
		}
		list = append(list, network)
	}
	return list, nil
}

func (n networks) contain(addr netip.Addr) bool {
	return slices.ContainsFunc(n, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func newPrechecks(cfg config.API) (*prechecks, error) {
	list, err := parseNetworks("api.ipAllowlist", cfg.IPAllowlist)
	if err != nil {
		return nil, err
	}
	s := &prechecks{cfg: cfg, networks: list}
	for _, name := range slices.Sorted(maps.Keys(cfg.RequiredHeaders)) {
		pattern, err := config.HeaderPattern(cfg.RequiredHeaders[name])
		if err != nil {
			return nil, problem.New(problem.Invalid, "api.requiredHeaders.%s: %w", name, err)
		}
		s.required = append(s.required, requiredHeader{name, hashSecret(cfg.RequiredHeaders[name]), pattern})
	}
	return s, nil
}

// Precheck refuses a request for its address, Host, Origin or a required header.
func (a *Authenticator) Precheck(r *http.Request) error {
	s := a.current.Load().prechecks
	switch {
	case !s.allowsPeer(peerOf(r)):
		return problem.New(problem.Forbidden, "this address is not allowed").WithHint("add it to api.ipAllowlist")
	case !s.allowsHost(r):
		return problem.New(problem.Forbidden, "this Host is not allowed").WithHint("add it to api.allowedHosts")
	case !s.allowsOrigin(r):
		return problem.New(problem.Forbidden, "this Origin is not allowed").WithHint("add it to api.allowedOrigins")
	}
	if name := s.missingHeader(r.Header); name != "" {
		return problem.New(problem.Forbidden, "the required header %s is missing or wrong", name).WithHint("see api.requiredHeaders")
	}
	return nil
}

// AllowsPeer reports whether api.ipAllowlist covers the request's address.
func (a *Authenticator) AllowsPeer(r *http.Request) bool {
	return a.current.Load().prechecks.allowsPeer(peerOf(r))
}

func (s *prechecks) allowsPeer(peer netip.Addr) bool {
	return s.cfg.IPAllowlistDisabled || s.networks.contain(peer)
}

// allowsHost checks the Host header, to stop DNS rebinding. Loopback and the address
// that was dialled need no entry in api.allowedHosts, since an attacker's page
// cannot have either as its host.
func (s *prechecks) allowsHost(r *http.Request) bool {
	host, port := config.SplitHost(r.Host)
	addr, err := netip.ParseAddr(host)
	if config.IsLoopbackHost(host) || (err != nil && strings.EqualFold(host, s.cfg.Host)) {
		return true
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok && local.AddrPort().Addr().Unmap() == addr {
		return true
	}
	return slices.ContainsFunc(s.cfg.AllowedHosts, func(entry string) bool {
		wantHost, wantPort := config.SplitHost(entry)
		return entry == "*" || (host == wantHost && (wantPort == "" || wantPort == cmp.Or(port, "443")))
	})
}

// allowsOrigin passes clients that send none, since they are not browsers.
func (s *prechecks) allowsOrigin(r *http.Request) bool {
	values := r.Header.Values("Origin")
	if len(values) != 1 {
		return len(values) == 0
	}
	if len(s.cfg.AllowedOrigins) == 0 {
		o, ok := parseOrigin(values[0])
		return ok && config.IsLoopbackHost(o.host) && config.IsLoopbackHost(s.cfg.Host)
	}
	return slices.ContainsFunc(s.cfg.AllowedOrigins, func(allowed string) bool { return SameOrigin(values[0], allowed) })
}

// missingHeader names the first required header that is absent, repeated or wrong.
func (s *prechecks) missingHeader(h http.Header) string {
	for _, want := range s.required {
		if values := h.Values(want.name); len(values) != 1 || !want.matches(values[0]) {
			return want.name
		}
	}
	return ""
}

func (h requiredHeader) matches(value string) bool {
	if h.pattern != nil {
		return h.pattern.MatchString(value)
	}
	return subtle.ConstantTimeCompare([]byte(hashSecret(value)), []byte(h.hash)) == 1
}

type webOrigin struct{ scheme, host, port string }

func parseOrigin(s string) (webOrigin, bool) {
	u, err := url.Parse(s)
	if err != nil || u.User != nil || u.Hostname() == "" {
		return webOrigin{}, false
	}
	o := webOrigin{scheme: u.Scheme, host: strings.ToLower(u.Hostname())}
	switch u.Scheme {
	case "http":
		o.port = cmp.Or(u.Port(), "80")
	case "https":
		o.port = cmp.Or(u.Port(), "443")
	}
	return o, o.port != ""
}

// SameOrigin reports whether two HTTP URLs have the same scheme, host and port.
func SameOrigin(origin, allowed string) bool {
	a, aOK := parseOrigin(origin)
	b, bOK := parseOrigin(allowed)
	return aOK && bOK && a == b
}

// OriginOf returns the origin that a request was sent to.
func OriginOf(r *http.Request) string {
	if r.TLS == nil {
		return "http://" + r.Host
	}
	return "https://" + r.Host
}
