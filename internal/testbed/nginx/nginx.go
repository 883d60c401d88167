// Package nginx runs real nginx for tests, as a proxy that checks client
// certificates and names the client to iris in headers.
package nginx

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/workload"
)

// Options describe the proxy.
type Options struct {
	Upstream string            // such as https://127.0.0.1:1615
	Headers  map[string]string // set on every request, such as a secret for requiredHeaders
}

// Proxy is a running nginx. It stops when the test ends.
//
// It sends X-Client-Cert-Verified, X-Client-Cert-DN and X-Forwarded-For. A
// client certificate is optional, but must be from CA.
type Proxy struct {
	URL string
	CA  *workload.CA // issues the clients' certificates, and the proxy's own
}

const configFormat = `
daemon off;
master_process off;
pid nginx.pid;
error_log error.log;
events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    map $http_upgrade $connection_upgrade { default upgrade; "" close; }
    server {
        listen %s ssl;
        ssl_protocols TLSv1.3;
        ssl_certificate %q;
        ssl_certificate_key %q;
        ssl_client_certificate %q;
        ssl_verify_client optional;
        location / {
            proxy_pass %s;
            proxy_ssl_protocols TLSv1.3;
            proxy_http_version 1.1;
            proxy_buffering off;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $connection_upgrade;
            proxy_set_header X-Forwarded-For $remote_addr;
            proxy_set_header X-Client-Cert-Verified $ssl_client_verify;
            proxy_set_header X-Client-Cert-DN $ssl_client_s_dn;
            %s
        }
    }
}
`

// Start runs nginx on loopback.
func Start(t testing.TB, o Options) *Proxy {
	t.Helper()
	program, dir := testbed.Need(t, "nginx"), t.TempDir()
	address := fmt.Sprintf("127.0.0.1:%d", testbed.FreePort(t))
	p := &Proxy{URL: "https://" + address, CA: workload.NewCA(t)}
	cert, key := workload.WriteFiles(t, p.CA.Issue(t, x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}))
	var headers strings.Builder
	for name, value := range o.Headers {
		fmt.Fprintf(&headers, "proxy_set_header %s %q;\n", name, value)
	}
	config := fmt.Appendf(nil, configFormat, address, cert, key, p.CA.File, o.Upstream, headers.String())
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), config, 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "error.log")
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
		if said, _ := os.ReadFile(filepath.Join(dir, "error.log")); t.Failed() {
			t.Logf("nginx said:\n%s", said)
		}
	})
	// nginx writes its pid file once it is listening.
	testbed.Eventually(t, "nginx to listen", func() bool {
		select {
		case <-exited:
			t.Fatal("nginx exited")
		default:
		}
		_, err := os.Stat(filepath.Join(dir, "nginx.pid"))
		return err == nil
	})
	return p
}

// Client returns a client of the proxy that presents a certificate, if given one.
func (p *Proxy) Client(cert ...tls.Certificate) *http.Client {
	return &http.Client{Timeout: testbed.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		TLSClientConfig:   &tls.Config{RootCAs: p.CA.Pool(), Certificates: cert},
	}}
}
