package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
)

func claimsOf(t *testing.T, token string) (claims trust.Token) {
	t.Helper()
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token+"..", ".")[1])
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(payload, &claims))
	return claims
}

func TestSecurityTokensExpireAndNoCallIsLost(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Local("team-beta", rig.M{"reverseMcpTokenTtl": "10s"})
	key := r.Door("alpha").Key()
	r.Edit("team-alpha", rig.M{"reverseMcpTokenTtl": "10s"})
	other, door := r.Door("beta"), r.Door("alpha")
	id := r.Post("alpha", ":hold long", ":repeat 2 :call get_date {}")
	r.Reaches("long", 1)

	door.Want(door.Call("get_date", "{}"), http.StatusOK)
	door.Want(door.With(trust.KeyHeader, key).Call("get_date", "{}"), http.StatusUnauthorized)
	door.Want(door.With(trust.KeyHeader, other.Key()).Call("get_date", "{}"), http.StatusUnauthorized)
	door.Want(door.With(trust.BindingHeader, other.Header.Get(trust.BindingHeader)).Call("get_date", "{}"), http.StatusForbidden)
	claims := claimsOf(t, door.Key())
	if claims.Team != "team-alpha" || claims.Door != door.URL+"/mcp" || claims.Expiry-claims.Issued != 10 {
		t.Errorf("the token says %+v", claims)
	}

	testbed.Eventually(t, "the token to expire", claims.Expired)
	expired := func() {
		door.Want(door.RPC("tools/call", `{"name":"get_date","_meta":{"claudecode/toolUseId":"toolu_guess"}}`), http.StatusUnauthorized, "expired")
		door.Want(door.RPC("tools/list", "{}"), http.StatusUnauthorized, "expired")
	}
	expired()
	r.Model.Release("long")
	rig.Lacks(t, r.Ends(id, wire.Done).Response, "error")
	expired()

	fresh := r.Door("alpha")
	fresh.Want(fresh.Call("get_date", "{}"), http.StatusOK)
	rig.Contains(t, r.Run("status"), "team-alpha tokens: its Claudes get tokens that last 10s")
	r.Run("revoke-key", "alpha")
	if a := fresh.Call("get_date", "{}"); a.Err == nil && a.Status != http.StatusUnauthorized {
		t.Errorf("after the revocation the door answers %+v", a)
	}
}

func TestSecurityDoorRequiresItsProcessesCertificate(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	// The wrapper keeps a copy, as only the host's own account could.
	wrapper := r.WriteFile("claude.sh", "#!/bin/sh\ncat \"$CLAUDE_CODE_CLIENT_CERT\" \"$CLAUDE_CODE_CLIENT_KEY\" >"+r.Home+"/copy.pem\nexec "+r.Claude+" \"$@\"\n")
	r.Local("team-alpha", rig.M{"reverseMcpMtls": true, "claudePath": wrapper})
	presenting := func(c *rig.Client, bundle string) *rig.Client {
		pair, err := tls.X509KeyPair([]byte(bundle), []byte(bundle))
		rig.Must(t, err)
		transport := c.HTTP.Transport.(*http.Transport).Clone()
		transport.TLSClientConfig.Certificates, transport.DisableKeepAlives = []tls.Certificate{pair}, true
		c = c.With("X-Unused", "")
		c.HTTP = &http.Client{Transport: transport, Timeout: testbed.Patience}
		return c
	}
	door, first := r.Door("alpha"), r.ReadFile("copy.pem")
	door.Want(door.Call("get_date", "{}"), http.StatusUnauthorized, "client certificate")
	door.Want(presenting(door, first).Call("get_date", "{}"), http.StatusOK)
	door.Want(presenting(door, first).With(trust.KeyHeader, "").Call("get_date", "{}"), http.StatusUnauthorized)
	if files := filesHoldingText(t, "BEGIN PRIVATE KEY", filepath.Join(r.Home, "tmp")); len(files) > 0 {
		t.Errorf("the key is still in %v", files)
	}
	block, _ := pem.Decode([]byte(first))
	cert, err := x509.ParseCertificate(block.Bytes)
	if rig.Must(t, err); len(cert.Subject.Names) != 1 || cert.Subject.String() != cert.Issuer.String() || len(cert.DNSNames)+len(cert.URIs) > 0 {
		t.Errorf("the certificate names %v, from %v", cert.Subject, cert.Issuer)
	}
	rig.Lacks(t, string(block.Bytes), "alpha", "iris", door.Header.Get(trust.BindingHeader))

	r.Run("team", "sleep", "alpha")
	door = r.Door("alpha")
	door.Want(presenting(door, first).Call("get_date", "{}"), http.StatusUnauthorized, "client certificate")
	r.Run("team", "sleep", "alpha")

	settings := r.WriteFile(".claude/settings.json", `{"env": {"CLAUDE_CODE_CLIENT_CERT": "/etc/company.pem"}}`)
	rig.Contains(t, r.Fail("team", "wake", "alpha"), "already has a client certificate", "reverseMcpMtls off")
	rig.Must(t, os.Remove(settings))
	r.Edit("team-alpha", rig.M{"env": rig.M{"CLAUDE_CODE_CLIENT_CERT": "/etc/company.pem"}})
	rig.Contains(t, r.Fail("team", "wake", "alpha"), "already has a client certificate")
	if left, _ := filepath.Glob(filepath.Join(r.Home, "tmp", "iris.*")); len(left) > 0 {
		t.Errorf("the launches left %v", left)
	}
}

// Every option at once, in a turn that outlasts its token and the daemon.
func TestSecurityHardenedTurnOfRealClaudeIsLeftRunning(t *testing.T) {
	t.Parallel()
	url, _ := startCollector(t)
	r := rig.Real(t)
	r.Configure(rig.M{"monitoring": rig.M{"tracing": rig.M{"endpoint": url}}})
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("get_date", "team-*"),
		rig.M{"reverseMcpMtls": true, "reverseMcpTokenTtl": "10s", "allowedSources": []string{"127.0.0.0/8"}, "grantPermission": "yes"})
	r.Local("team-alpha", rig.M{"reverseMcpMtls": true, "reverseMcpTokenTtl": "10s"})
	const call = ":call get_date {}"
	id := r.Post("inanna", call, ":sleep 11s", call, ":hold away", call, model.Call("Bash", rig.M{"command": "ls ${CLAUDE_CODE_CLIENT_KEY%/*}"}))
	r.Ends(r.Post("alpha", subagent(":sleep 11s", call)), wire.Done)
	rig.Equal(r, "the local subagent's calls", len(r.Audit("--team", "alpha", "--tool", "get_date", "--result", "success")), 1)
	r.Reaches("away", 1)
	r.Crash()
	r.Model.Release("away")
	reply := r.Ends(id, wire.Done).Response
	rig.Lacks(t, reply, "error", "client.key")
	rig.Lacks(t, r.Tell("inanna", call), "error")

	calls := r.Audit("--team", "inanna", "--tool", "get_date")
	if len(calls) != 4 || calls[0].TraceID == "" || calls[2].TraceID != calls[0].TraceID || calls[3].TraceID == calls[0].TraceID {
		t.Errorf("the reply is %q, and the team's entries are %+v", reply, calls)
	}
	rig.Equal(r, "the refused credentials", len(r.Audit("--event", "auth_failure")), 0)
	rig.Contains(t, r.Run("doctor", "inanna"), "team-inanna mtls:", "team-inanna tokens:", "team-inanna sources:", "connected to its door")
}

func TestSecuritySourceLimits(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Remote("team-inanna", r.SSH(sshhost.Options{}), rig.Allow("get_date", "team-*"))
	door := r.Door("inanna")
	r.Edit("team-inanna", rig.M{"allowedSources": []string{"192.0.2.0/24"}})
	r.Status() // which makes the daemon read the edit
	if a := door.Call("get_date", "{}"); a.Err == nil {
		t.Errorf("the open link outlasted the limit: %+v", a)
	}
	r.Becomes("inanna", "offline")
	wantCauseAndRemedy(t, r.Try("team", "wake", "inanna"), "127.0.0.1, which is not in allowedSources", "add that address")
	if refusals := r.Audit("--event", "source_refused", "--team", "inanna"); len(refusals) < 2 {
		t.Errorf("the refusals on record are %+v", refusals)
	}

	r.Settings(rig.M{"countryDatabase": "missing.mmdb"})
	r.Edit("team-inanna", rig.M{"allowedSources": []string{"127.0.0.1"}, "allowedCountries": []string{"de"}})
	rig.Contains(t, r.Try("doctor", "inanna").Stdout, "allowedCountries cannot be checked")
	r.Edit("team-inanna", rig.M{"allowedCountries": nil})
	rig.Equal(r, "the reply", r.Tell("inanna", ":say here"), "here")

	for cause, edit := range map[string]rig.M{
		"an empty list": {"allowedSources": []string{}}, "not an address": {"allowedSources": []string{"example.com"}},
		"not a country code": {"allowedCountries": []string{"Germany"}}, "at least 10s": {"reverseMcpTokenTtl": "9s"},
	} {
		r.Edit("team-inanna", rig.M{"allowedSources": nil, "allowedCountries": nil, "reverseMcpTokenTtl": nil}, edit)
		out := r.Try("config", "check")
		rig.Contains(t, out.Stdout+out.Stderr, cause)
	}
}

func TestSecurityASourceLimitMeetsALoginThatIsUnderWay(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("team-inanna", host)
	proxy := r.Through("team-inanna", host)
	proxy.Blackhole()
	waking := r.Start("team", "wake", "inanna")
	testbed.Eventually(t, "the connection", func() bool { return proxy.Connections() == 1 })
	r.Edit("team-inanna", rig.M{"allowedSources": []string{"192.0.2.0/24"}})
	r.Status() // which makes the daemon read the edit
	proxy.Resume()
	wantCauseAndRemedy(t, <-waking, "not in allowedSources", "add that address")
}
