package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/certs"
)

const maxPortConns = 512

// The daemon's TCP ports, by the setting that chooses each.
const (
	operatorPort   = "settings.httpsPort"
	dashboardHTTP  = "dashboard.http"
	dashboardHTTPS = "dashboard.https"
)

// ports are the TCP listeners that are open, by name.
type ports struct {
	handlers map[string]http.Handler // set by wire, unless the daemon is offline

	mu     sync.Mutex
	closed bool
	open   map[string]*port
}

type port struct {
	address
	server *httpd.Server
}

// address is what the config asks of a port. A change to it reopens the port.
type address struct {
	host              string
	number            int
	secure            bool
	certPath, keyPath string // "" for iris's own certificate
}

// openPorts makes the listeners match the config. One that can't be opened is
// a warning, and is tried again: teams work without any of them.
func (d *daemon) openPorts() {
	cfg := d.parts.Config()
	dash, number := cfg.Dashboard, *cmp.Or(d.OperatorPort, &cfg.Settings.HTTPSPort)
	d.setPort(operatorPort, cfg.API.Enabled, address{host: cfg.API.Host, number: number, secure: true})
	d.setPort(dashboardHTTP, dash.Enabled && dash.ServesHTTP(), address{host: dash.Host, number: dash.HTTP})
	d.setPort(dashboardHTTPS, dash.Enabled && dash.HTTPS != 0, address{dash.Host, dash.HTTPS, true, dash.CertPath, dash.KeyPath})
}

func (d *daemon) setPort(name string, wanted bool, want address) {
	ps := d.ports
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.open[name]; p != nil && wanted && p.address == want {
		return
	} else if p != nil {
		_ = p.server.Close()
		delete(ps.open, name)
	}
	var err error
	if wanted && !ps.closed {
		err = d.openPort(name, want)
	}
	d.setFailure("port_unavailable", name, err)
}

func (d *daemon) openPort(name string, a address) error {
	handler := d.ports.handlers[name]
	if handler == nil {
		return problem.New(problem.Unavailable, "nothing serves %s", name)
	}
	var config *tls.Config
	if a.secure {
		config = certs.ServerConfig(d.parts.Certificate.Current)
	}
	if name == operatorPort {
		config = d.auth.TLSConfig(config)
	}
	if a.certPath != "" {
		own, err := certs.Load(a.certPath, a.keyPath)
		if err != nil {
			return err
		}
		config = certs.ServerConfig(func() *certs.Certificate { return own })
	}
	host := a.host
	if host == "localhost" {
		host = "127.0.0.1"
	}
	l, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(a.number)))
	if err != nil {
		return problem.Private(problem.Unavailable, "port %d is not available: %w", a.number, err).
			Saying("port %d is not available", a.number).WithHint("free it, or change %s; teams work without it", name)
	}
	server := httpd.Serve(l, httpd.Options{Handler: handler, TLS: config, MaxConns: maxPortConns, Log: d.log})
	if d.ports.open == nil {
		d.ports.open = map[string]*port{}
	}
	d.ports.open[name] = &port{a, server}
	return nil
}

// url returns where a port is reached from this machine, or "" if it is not open.
func (ps *ports) url(name string) string {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.open[name]
	if p == nil {
		return ""
	}
	scheme, host, bound := "http://", p.host, p.server.Addr().(*net.TCPAddr)
	if p.secure {
		scheme = "https://"
	}
	if bound.IP.IsUnspecified() {
		host = "localhost"
	}
	// Browsers try [::1] for localhost first, where another user could be listening.
	if host == "localhost" && p.certPath == "" {
		host = "127.0.0.1"
	}
	return scheme + net.JoinHostPort(host, strconv.Itoa(bound.Port))
}

func (d *daemon) dashboardURL() string {
	return cmp.Or(d.ports.url(dashboardHTTP), d.ports.url(dashboardHTTPS))
}

// LoginLink implements ops.Daemon.
func (d *daemon) LoginLink() (string, error) {
	d.openPorts()
	if base := d.dashboardURL(); base != "" {
		return d.links.Issue(base), nil
	}
	if !d.parts.Config().Dashboard.Enabled {
		return "", problem.New(problem.Conflict, "the dashboard is turned off").WithHint("set dashboard.enabled to true")
	}
	return "", problem.New(problem.Unavailable, "the dashboard's port is not available").WithHint("free it, or change dashboard.http; \"iris status\" says more")
}

// closePorts lets answers that are ready leave first. socket may be nil.
func (d *daemon) closePorts(socket *httpd.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
	defer cancel()
	d.ports.mu.Lock()
	open := d.ports.open
	d.ports.open, d.ports.closed = nil, true
	d.ports.mu.Unlock()
	for _, p := range open {
		p.server.Drain(ctx)
	}
	if socket != nil {
		socket.Drain(ctx)
	}
}
