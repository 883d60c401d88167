//go:build spire

package auth

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"github.com/spiffe/go-spiffe/v2/svid/jwtsvid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/workload"
)

// In both, 1 is the folder, 2 the trust domain and 3 the server's port.
const (
	spireServerConfig = `
server {
  bind_address = "127.0.0.1"
  bind_port = "%[3]d"
  socket_path = "%[1]s/server.sock"
  trust_domain = "%[2]s"
  data_dir = "%[1]s/server"
}
plugins {
  DataStore "sql" { plugin_data { database_type = "sqlite3" connection_string = "%[1]s/server.db" } }
  KeyManager "memory" { plugin_data {} }
  NodeAttestor "join_token" { plugin_data {} }
}`
	spireAgentConfig = `
agent {
  server_address = "127.0.0.1"
  server_port = "%[3]d"
  socket_path = "%[1]s/agent.sock"
  trust_domain = "%[2]s"
  trust_bundle_path = "%[1]s/bundle.pem"
  data_dir = "%[1]s/agent"
}
plugins {
  KeyManager "memory" { plugin_data {} }
  NodeAttestor "join_token" { plugin_data {} }
  WorkloadAttestor "unix" { plugin_data {} }
}`
)

type spire struct {
	t        *testing.T
	bin, dir string
	port     int
}

// startSPIRE returns the address of an agent that gives this user an SVID for each ID.
func startSPIRE(t *testing.T, ids ...string) string {
	s := spire{t: t, bin: os.Getenv("IRIS_SPIRE_BIN"), port: testbed.FreePort(t)}
	if s.bin == "" {
		t.Fatal("run this test with make test-spire")
	}
	var err error
	s.dir, err = os.MkdirTemp("", "spire") // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(s.dir) })

	s.run("spire-server", spireServerConfig)
	testbed.Eventually(t, "the SPIRE server", func() bool { return s.command("healthcheck").Run() == nil })
	must(t, os.WriteFile(filepath.Join(s.dir, "bundle.pem"), s.admin("bundle", "show"), 0o600))
	var token struct{ Value string }
	must(t, json.Unmarshal(s.admin("token", "generate", "-output", "json"), &token))
	for _, id := range ids {
		s.admin("entry", "create", "-parentID", domain+"/spire/agent/join_token/"+token.Value, "-spiffeID", id,
			"-selector", fmt.Sprint("unix:uid:", os.Getuid()), "-x509SVIDTTL", "30")
	}
	s.run("spire-agent", spireAgentConfig, "-joinToken", token.Value)
	return "unix://" + filepath.Join(s.dir, "agent.sock")
}

func (s spire) run(program, configFormat string, args ...string) {
	config := filepath.Join(s.dir, program+".conf")
	must(s.t, os.WriteFile(config, fmt.Appendf(nil, configFormat, s.dir, workload.TrustDomain, s.port), 0o600))
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(s.bin, program), append([]string{"run", "-config", config}, args...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{}, s.t.Output(), s.t.Output()
	must(s.t, cmd.Start())
	s.t.Cleanup(func() { _ = cmd.Wait() })
}

func (s spire) command(args ...string) *exec.Cmd {
	return exec.CommandContext(s.t.Context(), filepath.Join(s.bin, "spire-server"), append(args, "-socketPath", filepath.Join(s.dir, "server.sock"))...)
}

func (s spire) admin(args ...string) []byte {
	cmd := s.command(args...)
	cmd.Stderr = s.t.Output()
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("spire-server %s: %v\n%s", args, err, out)
	}
	return out
}

func TestSPIRE(t *testing.T) {
	const backend = domain + "/team/backend"
	address := startSPIRE(t, frontend, workload.ServerID, backend)
	a := start(t, "auth: {"+spiffeSection(address, `serverId: "`+workload.ServerID+`",`)+"}")
	p := serve(t, a)
	awaitAgent(t, a)

	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	agent, err := workloadapi.New(ctx, workloadapi.WithAddr(address))
	must(t, err)
	defer func() { _ = agent.Close() }()
	var svids *workloadapi.X509Context
	callAs := func(id string) answer {
		testbed.Eventually(t, "all three SVIDs", func() bool {
			svids, err = agent.FetchX509Context(ctx)
			return err == nil && len(svids.SVIDs) == 3
		})
		var own *x509svid.SVID
		for _, svid := range svids.SVIDs {
			if svid.ID.String() == id {
				own = svid
			}
		}
		cfg := tlsconfig.MTLSClientConfig(own, svids.Bundles, tlsconfig.AuthorizeID(spiffeid.RequireFromString(workload.ServerID)))
		cfg.ServerName = workload.TrustDomain
		return call(t, clientWith(cfg), p.url)
	}
	callWithToken := func(audience string) answer {
		svid, err := agent.FetchJWTSVID(ctx, jwtsvid.Params{Subject: spiffeid.RequireFromString(frontend), Audience: audience})
		must(t, err)
		return call(t, p.client(), p.url, "Authorization", "Bearer "+svid.Marshal())
	}

	testbed.Eventually(t, "iris to serve its SVID", func() bool { return callAs(frontend).status != 0 })
	first := callAs(frontend)
	first.want(t, http.StatusOK, "team:tell")
	callAs(backend).want(t, http.StatusOK, "status:read")
	callWithToken(workload.ServerID).want(t, http.StatusOK, "team:tell")
	callWithToken(domain+"/other").want(t, http.StatusUnauthorized)
	call(t, p.client(workload.New(t).X509(t, frontend)), p.url).want(t, http.StatusUnauthorized)
	_, secret := newKey(t, a)
	call(t, p.client(), p.url, "X-API-Key", secret).want(t, http.StatusOK, "debug:read")

	testbed.Eventually(t, "iris's SVID to rotate", func() bool {
		next := callAs(frontend)
		next.want(t, http.StatusOK, "team:tell")
		return !next.server.Equal(first.server)
	})
}
