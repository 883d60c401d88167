package auth

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/testbed/nginx"
	"github.com/iris-teams/iris/internal/testbed/workload"
)

func mtlsAPI(settings string) string {
	return `auth: {mtls: {enabled: true, ` + settings + `, nameMapping: {ci: ["team:tell"], boss: [admin], job.example.com: ["team:wake"]}}}`
}

func TestSecurityMTLS(t *testing.T) {
	a, ca, other := start(t, ""), workload.NewCA(t), workload.NewCA(t)
	p, ci := serve(t, a), ca.Client(t, "ci")
	call(t, p.client(ci), p.url).want(t, http.StatusUnauthorized)

	must(t, a.Configure(load(t, mtlsAPI(fmt.Sprintf("caFile: %q", ca.File)))))
	_, secret := newKey(t, a)
	call(t, p.client(ci), p.url).want(t, http.StatusOK, "team:tell")
	call(t, p.client(ca.Issue(t, x509.Certificate{DNSNames: []string{"x.example.com", "job.example.com"}})), p.url).want(t, http.StatusOK, "team:wake")
	call(t, p.client(ca.Client(t, "stranger")), p.url).want(t, http.StatusOK)
	call(t, p.client(), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")
	call(t, p.client(ci), p.url, clientCertVerified, "SUCCESS", "X-Client-Cert-CN", "boss").want(t, http.StatusOK, "team:tell")
	for _, cert := range []tls.Certificate{
		other.Client(t, "ci"),
		ca.Issue(t, x509.Certificate{Subject: pkix.Name{CommonName: "ci"}, NotAfter: time.Now().Add(-time.Second)}),
		ca.Issue(t, x509.Certificate{Subject: pkix.Name{CommonName: "ci"}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}}),
	} {
		call(t, p.client(cert), p.url).want(t, http.StatusUnauthorized)
	}

	wantProblem(t, a.Configure(load(t, mtlsAPI(fmt.Sprintf("caFile: %q", ca.File+".gone")))), problem.Invalid, "cannot be read")
	stream := watch(t, a, accepted(t, a, withCert(request(), ci), "team:tell"))
	must(t, a.Configure(load(t, mtlsAPI(fmt.Sprintf("caFile: %q", other.File)))))
	ended(stream, t, "trusted authority")
}

func TestSecurityProxyHeaders(t *testing.T) {
	ca := workload.NewCA(t)
	a := start(t, "requiredHeaders: {X-Mark: hush}, "+mtlsAPI(fmt.Sprintf("caFile: %q, trustedProxies: [127.0.0.1]", ca.File)))
	relayed := func(verdict string, more ...string) *http.Request {
		return request(append(more, "X-Mark", "hush", clientCertVerified, verdict, "X-Client-Cert-CN", "ci")...)
	}
	accepted(t, a, relayed("SUCCESS"), "team:tell")
	accepted(t, a, relayed("SUCCESS", "X-Client-Cert-DN", "CN=boss"), "team:tell")
	accepted(t, a, withCert(relayed("SUCCESS"), ca.Client(t, "boss")), "team:tell")
	refused(t, a, withCert(relayed("NONE"), ca.Client(t, "boss")), "")
	refused(t, a, relayed("FAILED:certificate has expired"), "did not verify")
	refused(t, a, relayed("SUCCESS", "X-Client-Cert-CN", "boss"), "did not verify")
	refused(t, a, request(clientCertVerified, "SUCCESS", "X-Client-Cert-CN", "ci"), "trusted proxy")
	elsewhere := relayed("SUCCESS", "X-Forwarded-For", "127.0.0.1")
	elsewhere.RemoteAddr = "127.0.0.2:1"
	refused(t, a, elsewhere, "trusted proxy")
}

func TestSecurityBehindNginx(t *testing.T) {
	t.Parallel()
	api := func(proxy string) string {
		return "requiredHeaders: {X-Proxy-Secret: hush}, " + mtlsAPI("nameHeader: X-Client-Cert-DN, trustedProxies: ["+proxy+"]")
	}
	a := start(t, api("127.0.0.1"))
	p := serve(t, a)
	proxy := nginx.Start(t, nginx.Options{Upstream: p.url, Headers: map[string]string{"X-Proxy-Secret": "hush"}})
	ci := proxy.Client(proxy.CA.Client(t, "ci"))
	forged := []string{clientCertVerified, "SUCCESS", "X-Client-Cert-DN", "CN=boss", "X-Client-Cert-CN", "boss"}
	_, secret := newKey(t, a)

	call(t, ci, proxy.URL).want(t, http.StatusOK, "team:tell")
	call(t, ci, proxy.URL, forged...).want(t, http.StatusOK, "team:tell")
	call(t, proxy.Client(), proxy.URL, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")
	call(t, proxy.Client(), proxy.URL, forged...).want(t, http.StatusUnauthorized)
	call(t, p.client(), p.url, forged...).want(t, http.StatusForbidden)
	sly := proxy.CA.Issue(t, x509.Certificate{Subject: pkix.Name{Organization: []string{"x,CN=boss"}, CommonName: "ci"}})
	call(t, proxy.Client(sly), proxy.URL).want(t, http.StatusOK, "team:tell")

	must(t, a.Configure(load(t, api("127.0.0.2"))))
	call(t, ci, proxy.URL).want(t, http.StatusUnauthorized)
}

func TestSecurityCommonName(t *testing.T) {
	for dn, want := range map[string]string{
		"CN=ci": "ci", "O=a,CN=ci+OU=b": "ci", `CN=a\,b`: "a,b", `CN=Zo\C3\AB`: "Zoë", `O=x\\,CN=ci`: "ci",
		`O=x\,CN=boss`: "", `O=x\2CCN=boss`: "", "CN=a,CN=boss": "", `O="x,CN=boss,"`: "", "/CN=boss": "", `CN=boss\`: "", "": "",
	} {
		if got := commonName(dn); got != want {
			t.Errorf("commonName(%q) = %q, want %q", dn, got, want)
		}
	}
}
