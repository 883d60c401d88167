package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/server"
	"golang.org/x/crypto/ssh"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/certs"
)

// wantCauseAndRemedy checks that a failure is one line and a hint.
func wantCauseAndRemedy(t *testing.T, out rig.Output, cause, remedy string) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(out.Stderr), "\n")
	if out.Code != 1 || out.Stdout != "" || len(lines) != 2 || !strings.HasPrefix(lines[1], "iris: hint: ") {
		t.Fatalf("want a cause and a hint, got %s", out)
	}
	rig.Contains(t, lines[0], cause)
	rig.Contains(t, lines[1], remedy)
}

func TestWakeOnOtherHosts(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *rig.Rig) *sshhost.Host{
		"dropbear": func(t *testing.T, r *rig.Rig) *sshhost.Host {
			return sshhost.Dropbear(t, sshhost.Options{Env: r.Model.Vars()})
		},
		"fish, not root": func(_ *testing.T, r *rig.Rig) *sshhost.Host {
			return r.SSH(sshhost.Options{Shell: "fish", NonRoot: true})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.Real(t)
			host := start(t, r)
			rig.Must(t, host.WriteFile(".config/fish/config.fish", "printf 'welcome, with no newline'\n"))
			// The account may not be able to enter the checkout.
			source, err := filepath.EvalSymlinks(r.Claude)
			rig.Must(t, err)
			if binary := filepath.Join(host.Home, "binary"); os.Link(source, binary) != nil {
				rig.Must(t, exec.Command("cp", source, binary).Run())
			}
			// It is found where its installer puts it, which is not on PATH.
			rig.Must(t, host.WriteFile(".local/bin/claude", "#!/bin/sh\nexec \"$HOME/binary\" \"$@\"\n"))
			folder, err := host.Mkdir(`it's a $HOME\ "app"`)
			rig.Must(t, err)
			r.Remote("team-inanna", host, rig.Allow("get_date", ""), rig.M{"claudePath": nil, "path": "~/" + filepath.Base(folder)})

			rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
			if cwd, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", r.Team("inanna").Conversations[0].PID)); cwd != folder {
				t.Errorf("Claude runs in %q, want %q", cwd, folder)
			}
			r.Run("daemon", "stop")
			testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
		})
	}
}

func TestSecurityWakeRefusesAnExposedForward(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	alerts := receiveAlerts(r)
	host := r.SSH(sshhost.Options{Config: []string{"GatewayPorts yes"}})
	r.Remote("team-inanna", host, rig.Allow("*", "*"), rig.M{"claudePath": r.WriteFile("claude", "#!/bin/sh\necho yes >"+r.Home+"/started\n")})

	out := r.Try("team", "wake", "inanna")
	wantCauseAndRemedy(t, out, "not only on 127.0.0.1", "GatewayPorts")
	port := regexp.MustCompile(`:(\d+),`).FindStringSubmatch(out.Stderr)[1]
	testbed.Eventually(t, "the forward to close", func() bool {
		l, err := net.Listen("tcp4", "127.0.0.1:"+port)
		return err == nil && l.Close() == nil
	})
	testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
	if r.ReadFile("started") != "" {
		t.Error("claude was started")
	}
	if entries := r.Audit("--team", "inanna", "--event", audit.EventForwardExposed); len(entries) != 1 {
		t.Errorf("want one entry, got %+v", entries)
	}
	alerts.await("ReverseMcpForwardExposed", false)

	r.Edit("team-inanna", rig.M{"enableReverseMcp": false, "claudePath": r.Claude})
	rig.Contains(t, r.Tell("inanna", ":say no door needed"), "no door needed")

	mended, err := r.SSH(sshhost.Options{}).WriteClient(r.Home, "mended")
	rig.Must(t, err)
	r.Edit("team-inanna", rig.M{"enableReverseMcp": true, "remote": mended})
	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	alerts.await("ReverseMcpForwardExposed", true)
}

func TestWakeFailuresNameCauseAndRemedy(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host, closed := r.SSH(sshhost.Options{}), r.SSH(sshhost.Options{Config: []string{"AllowTcpForwarding no"}})
	// It is older than the flags that iris passes.
	ancient := r.WriteFile("ancient", "#!/bin/sh\n[ \"$1\" != --version ] || exec echo '1.0.3 (Claude Code)'\necho \"unknown option $2\" >&2; exit 1\n")
	otherKeys := r.WriteFile("other_hosts", fmt.Sprintf("[127.0.0.1]:%d %s", host.Port, ssh.MarshalAuthorizedKey(closed.HostKey)))
	flags := func(args ...string) rig.M { return rig.M{"remoteOptions": rig.M{"extraSshArgs": args}} }

	cases := []struct {
		name          string
		host          *sshhost.Host // nil for a local team
		config        rig.M
		cause, remedy string
	}{
		{"no-folder", host, rig.M{"path": "~/nowhere"}, "~/nowhere does not exist on no-folder", "create it"},
		{"no-local-folder", nil, rig.M{"path": r.Home + "/nowhere"}, "nowhere does not exist", "create it"},
		{"no-claude", host, rig.M{"claudePath": "~/no/claude"}, "~/no/claude was not found", "claudePath"},
		{"no-local-claude", nil, rig.M{"claudePath": "no-such-claude"}, "no-such-claude was not found", "claudePath"},
		{"old-claude", host, rig.M{"env": rig.M{"STANDIN_VERSION": "2.1.295"}}, "too old: version 2.1.295", "needs 2.1.296"},
		{"ancient-claude", host, rig.M{"claudePath": ancient}, "too old: version 1.0.3", "claude update"},
		{"logged-out", host, rig.M{"claudePath": testbed.Claude(t), "env": rig.M{"ANTHROPIC_API_KEY": ""}}, "not logged in", "/login"},
		{"unreachable", host, rig.M{"remoteOptions": rig.M{"port": testbed.FreePort(t)}}, "refused", "check"},
		{"no-forwarding", closed, nil, "forward", "AllowTcpForwarding"},
		{"unknown-host", host, flags("-o", "UserKnownHostsFile="+r.WriteFile("no_hosts", "")), "SHA256:", "ssh "},
		{"changed-host", host, flags("-o", "UserKnownHostsFile="+otherKeys, "-o", "StrictHostKeyChecking=no"), "changed", "ssh-keygen"},
		{"other-pin", host, rig.M{"reverseMcpCertFingerprint": "sha256" + strings.Repeat(":AB", 32)}, "another certificate", "update-cert-fingerprint"},
	}
	for _, c := range cases {
		if c.host == nil {
			r.Local(c.name, c.config)
		} else {
			r.Remote(c.name, c.host, rig.Allow("get_date", ""), c.config)
		}
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { wantCauseAndRemedy(t, r.Try("team", "wake", c.name), c.cause, c.remedy) })
	}
	testbed.Eventually(t, "the host's processes to end", func() bool { return len(host.Processes()) == 0 })
	if n := r.Status().Pool.ActiveProcesses; n != 0 {
		t.Errorf("failed wakes hold %d places in the pool", n)
	}
	r.Run("update-cert-fingerprint", "other-pin")
	r.Run("team", "wake", "other-pin")
}

func TestWakeSharesAHostAndItsPreferredPort(t *testing.T) {
	t.Parallel()
	port := testbed.FreePort(t)
	r, host := doorRig(t, rig.M{"reverseMcpPort": port})
	r.Remote("team-other", host, rig.Allow("get_date", ""), rig.M{"reverseMcpPort": port})
	first, second := r.Door("inanna"), r.Door("other")
	if first.Addr() != "127.0.0.1:"+strconv.Itoa(port) || second.Addr() == first.Addr() {
		t.Fatalf("the doors are at %s and %s, and the preferred port is %d", first.Addr(), second.Addr(), port)
	}
	second.Want(second.Call("get_date", "{}"), 200)
}

// The host's environment would send Claude through a proxy, and have it accept
// any certificate.
func TestSecurityRemoteClaudeTrustsOnlyWhatItShould(t *testing.T) {
	t.Parallel()
	r := rig.Real(t)
	var proxied, misled atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if strings.HasPrefix(req.Host, "127.0.0.1") {
			proxied.Add(1)
		}
		w.WriteHeader(http.StatusBadGateway)
	}))
	defer proxy.Close()
	host := r.SSH(sshhost.Options{Env: []string{"HTTPS_PROXY=" + proxy.URL, "NO_PROXY=corp.example", "NODE_TLS_REJECT_UNAUTHORIZED=0"}})

	otherPEM := filepath.Join(t.TempDir(), "other.pem")
	other, err := certs.Create(otherPEM, otherPEM+".key")
	rig.Must(t, err)
	mcp := server.NewStreamableHTTPServer(server.NewMCPServer("other", "1"))
	impostor := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		misled.Add(1)
		mcp.ServeHTTP(w, req)
	}))
	impostor.Config.ErrorLog = log.New(io.Discard, "", 0)
	impostor.Listener = tls.NewListener(impostor.Listener, certs.ServerConfig(func() *certs.Certificate { return other }))
	impostor.Start()
	defer impostor.Close()
	defer r.Try("daemon", "stop")
	// As if something else had taken the door's port.
	misdirected := r.Filtered(`sed -u 's|https://127.0.0.1:[0-9]*|https://` + impostor.Listener.Addr().String() + `|'`)

	ownBundle := rig.M{"env": rig.M{"NODE_EXTRA_CA_CERTS": otherPEM}}
	r.Remote("team-inanna", host, rig.Allow("get_date", ""), ownBundle)
	r.Remote("team-misled", host, rig.Allow("get_date", ""), rig.M{"claudePath": misdirected})
	r.Remote("team-bundled", host, rig.Allow("get_date", ""), rig.M{"claudePath": misdirected}, ownBundle)

	rig.Contains(t, r.Tell("inanna", ":call get_date {}"), `"iso"`)
	wantCauseAndRemedy(t, r.Try("team", "wake", "misled"), "certificate", "iris doctor")
	if misled.Load() > 0 {
		t.Fatal("Claude sent its key to a server with another certificate")
	}
	// Claude is content, but iris knows that its own door saw nobody.
	rig.Contains(t, r.Fail("team", "wake", "bundled"), "could not connect to iris")
	if misled.Load() == 0 {
		t.Error("the host's own bundle was dropped")
	}
	if proxied.Load() > 0 {
		t.Error("Claude went to its door through the proxy")
	}
}
