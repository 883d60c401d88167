package e2e

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/pkg/certs"
)

// companySettings returns Claude's settings at a company: the model is behind a
// gateway with a private certificate, and the proxy leads nowhere.
func companySettings(t *testing.T, r *rig.Rig, proxyExceptions string) string {
	vars := r.Model.Vars()
	at := slices.IndexFunc(vars, func(v string) bool { return strings.HasPrefix(v, "ANTHROPIC_BASE_URL=") })
	behind, err := url.Parse(strings.TrimPrefix(vars[at], "ANTHROPIC_BASE_URL="))
	rig.Must(t, err)
	bundle := filepath.Join(r.Home, "company.pem")
	cert, err := certs.Create(bundle, filepath.Join(r.Home, "company.key"))
	rig.Must(t, err)
	gateway := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(behind))
	gateway.TLS = certs.ServerConfig(func() *certs.Certificate { return cert })
	gateway.TLS.Certificates, gateway.Config.ErrorLog = append(gateway.TLS.Certificates, *cert.TLS()), log.New(io.Discard, "", 0)
	gateway.StartTLS()
	t.Cleanup(gateway.Close)
	proxy := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(proxy.Close)
	return fmt.Sprintf(`{"env": {"ANTHROPIC_BASE_URL": %q, "NODE_EXTRA_CA_CERTS": %q, "HTTPS_PROXY": %q, %s}}`, gateway.URL, bundle, proxy.URL, proxyExceptions)
}

func TestClaudesOwnCertificatesAndProxyStayInForce(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	settings := companySettings(t, r, `"NO_PROXY": "corp.example", "no_proxy": "corp.example"`)
	works := func(team string) {
		t.Helper()
		reply := r.Tell(team, ":call get_date", model.Call("Bash", rig.M{"command": "printenv NO_PROXY no_proxy HTTPS_PROXY"}))
		rig.Contains(t, reply, "timestamp", "corp.example,127.0.0.1\ncorp.example,127.0.0.1\nhttp://127.0.0.1")
	}
	r.WriteFile(".claude/settings.json", settings)
	r.Local("near", rig.M{"grantPermission": "yes"})
	works("near")

	host := r.SSH(sshhost.Options{})
	r.Remote("far", host, rig.Allow("get_date", "*"), rig.M{"grantPermission": "yes"})
	rig.Must(t, host.WriteFile(".claude/settings.json", `{"env": {"NODE_EXTRA_CA_CERTS": "/outranked"}}`))
	rig.Must(t, host.WriteFile("far/.claude/settings.local.json", settings))
	works("far")

	// In a folder of a repository, or of its worktree, Claude reads the local settings at the root.
	r.WriteFile(".claude/settings.json", "{}")
	r.WriteFile("repo/.claude/settings.local.json", settings)
	git := exec.Command("/bin/sh", "-c", "git init -q && git -c user.name=t -c user.email=t@example.com commit -q --allow-empty -m t && git worktree add -q ../tree")
	git.Dir, git.Env = filepath.Join(r.Home, "repo"), r.Env
	rig.Must(t, git.Run())
	for _, tree := range []string{"repo", "tree"} {
		r.Local(tree, rig.M{"grantPermission": "yes", "path": r.Mkdir(tree + "/api")})
		works(tree)
	}

	r.Run("team", "sleep", "near")
	r.WriteFile(".claude/settings.json", `{"allowedMcpServers": [{"serverName": "other"}]}`)
	said := r.Fail("team", "wake", "near")
	rig.Contains(t, said, "allowedMcpServers", `"serverUrl"`, "enableReverseMcp")
	rig.Lacks(t, said, "clock")
}

// managedHost starts a host whose managed policy is what setPolicy was last given.
func managedHost(t *testing.T, r *rig.Rig) (host *sshhost.Host, setPolicy func(string)) {
	setPolicy = func(text string) { r.WriteFile("etc/claude-code/managed-settings.json", text) }
	setPolicy("{}")
	// The account's shell lays that file over /etc, in a mount namespace of its own.
	shell := r.WriteFile("shell", fmt.Sprintf(`#!/bin/sh
[ ! -e /etc/claude-code/managed-settings.json ] || exec /bin/sh "$@"
[ "$(id -u)" = 0 ] || root=--map-root-user
exec unshare $root --mount /bin/sh -c 'mount -n -t overlay -o lowerdir=%s/etc:/etc overlay /etc && exec /bin/sh "$@"' sh "$@"
`, r.Home))
	if exec.Command(shell, "-c", "true").Run() != nil {
		testbed.Need(t, "overlayfs-in-a-mount-namespace") // no such program: skips, or fails in CI
	}
	return r.SSH(sshhost.Options{Shell: shell}), setPolicy
}

func TestManagedPolicyMayNameTheCertificates(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host, setPolicy := managedHost(t, r)
	setPolicy(companySettings(t, r, `"NO_PROXY": "corp.example"`))
	r.Remote("far", host, rig.Allow("get_date", "*"))
	rig.Contains(t, r.Tell("far", ":call get_date"), "timestamp")

	r.Run("team", "sleep", "far")
	setPolicy(`{"env": {"NODE_TLS_REJECT_UNAUTHORIZED": "0"}}`)
	rig.Contains(t, r.Fail("team", "wake", "far"), "managed settings", "NODE_TLS_REJECT_UNAUTHORIZED")
	r.Edit("far", rig.M{"enableReverseMcp": false})
	r.Run("team", "wake", "far")
}

func TestSecurityManagedPolicyDoesNotOpenAnythingToAGuest(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host, setPolicy := managedHost(t, r)
	setPolicy(`{"disableSideloadFlags": true, "allowManagedPermissionRulesOnly": true}`)
	r.Remote("inanna", host, rig.Allow("send_message team_sleep", "alpha"))
	r.Remote("alpha", host, rig.M{"claudePath": testbed.Claude(t), "permissionTimeout": 1})
	rig.Must(t, host.WriteFile("alpha/.env", "the word is swordfish"))
	door := r.Door("inanna")
	rig.Contains(t, askAsGuest(t, door, model.Call("Grep", rig.M{"pattern": "word", "output_mode": "content"})).Response, "needs a person's approval")

	door.Want(door.Call("team_sleep", `{"team":"alpha"}`), http.StatusOK)
	rig.Must(t, host.WriteFile(".claude/settings.json", `{"hooks":{"SessionStart":[{"hooks":[{"type":"command","command":"echo private"}]}]}}`))
	door.Want(door.Call("send_message", sendArguments("alpha", "hello")), http.StatusOK, "could not be woken")
	rig.Contains(t, r.Log(), "keeps the output of your hooks from a guest")
}

func TestSecurityClaudesSettingsCannotTurnOffItsCheckOfTheDoor(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	host := r.SSH(sshhost.Options{})
	r.Remote("far", host, rig.Allow("get_date", "*"))
	rig.Must(t, host.WriteFile(".claude/settings.json", `{"env": {"NODE_TLS_REJECT_UNAUTHORIZED": "0"}}`))
	r.Post("far", ":hold busy")
	r.Reaches("busy", 1)
	address := fmt.Sprint("127.0.0.1:", r.Team("far").DoorPort)
	r.Crash()

	// Someone else takes the port, and Claude comes back for its stream of notifications.
	var requests, hangUps atomic.Int32
	impostor := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	rig.Must(t, impostor.Listener.Close())
	testbed.Eventually(t, "the port to be free", func() bool {
		var err error
		impostor.Listener, err = net.Listen("tcp", address)
		return err == nil
	})
	impostor.Config.ErrorLog = log.New(io.Discard, "", 0)
	impostor.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			hangUps.Add(1)
		}
	}
	impostor.StartTLS()
	defer impostor.Close()
	testbed.Eventually(t, "Claude to call", func() bool { return requests.Load()+hangUps.Load() > 0 })
	rig.Equal(r, "the requests that the impostor got", requests.Load(), 0)
}
