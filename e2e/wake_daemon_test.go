package e2e

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
	"github.com/iris-teams/iris/internal/wire"
)

func TestSimultaneousCommandsStartOneDaemon(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	for round := range 2 { // the second finds a dead daemon's socket
		var commands []<-chan rig.Output
		for range 6 {
			commands = append(commands, r.Start("status", "--json"))
		}
		revoked := r.Start("revoke-key", "alpha") // it stands in for the daemon while there is none
		pids := map[int]bool{}
		for _, command := range commands {
			out := <-command
			var status wire.Overview
			if err := json.Unmarshal([]byte(out.Stdout), &status); err != nil || out.Code != 0 {
				t.Fatalf("status: %s", out)
			}
			pids[status.Daemon.PID] = true
		}
		rig.Contains(t, (<-revoked).String(), "exit 0")
		if starts := strings.Count(r.Log(), "daemon started"); len(pids) != 1 || starts != round+1 || !r.Team("alpha").Revoked {
			t.Fatalf("daemons %v answered, %d have started, and the team is %+v", pids, starts, r.Team("alpha"))
		}
		wantCauseAndRemedy(t, r.Try("daemon", "run"), "already running", "iris daemon stop")
		r.Run("rotate-key", "alpha")
		r.Crash()
	}
	r.Run("audit-verify")
}

func TestDaemonEndsItsClaudesOnASignal(t *testing.T) {
	t.Parallel()
	r, host := doorRig(t)
	r.Edit("team-alpha", rig.M{"detachTimeout": 0}) // or it would be left to its work
	daemon := r.Command(t.Context(), "daemon", "run")
	rig.Must(t, daemon.Start())
	testbed.Eventually(t, "the daemon to answer", func() bool { return r.PID() != 0 })
	door := r.Door("inanna")
	open := holdOpenCall(r, door, "forever")
	local, remote := r.Team("alpha").Conversations[0].PID, r.Team("inanna").Conversations[0].PID

	rig.Must(t, daemon.Process.Signal(syscall.SIGTERM))
	rig.Must(t, daemon.Wait())
	rig.Lacks(t, (<-open).Body, `"status":"done"`)
	if rig.Alive(remote) || rig.Alive(local) {
		t.Fatalf("a Claude is left: on the host %t, and here %t", rig.Alive(remote), rig.Alive(local))
	}
	testbed.Eventually(t, "the remote shell to end too", func() bool { return len(host.Processes()) == 0 })
	if out := r.Try("daemon", "status"); out.Code != 1 {
		t.Fatalf("daemon status: %s", out)
	}
	if e := r.Audit("--team", "inanna", "--tool", "send_message"); len(e) != 1 || e[0].Result == "running" || e[0].Result == "success" {
		t.Fatalf("the open call is recorded as %+v", e)
	}
}

func TestSecurityHomeIsPrivateHoweverLongItsPath(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	home := r.Mkdir(filepath.Join(strings.Repeat("long ", 30), "it's 100% #1?"))
	r.Env = append(r.Env, "IRIS_HOME="+home, "IRIS_CONFIG_PATH="+r.ConfigPath())
	rig.Contains(t, r.Tell("alpha", ":call get_date {}"), `"iso"`)
	r.Run("lockdown", "alpha")
	r.Run("audit-verify")

	var names []string
	rig.Must(t, filepath.Walk(home, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return nil // a file that was being replaced
		}
		if names = append(names, info.Name()); info.Mode().Perm()&0o077 != 0 && !strings.Contains(path, "iris-cert.pem") {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		return nil
	}))
	rig.Contains(t, strings.Join(names, " "), "iris.db", "audit.db", "iris-key.pem", "secrets.json", "iris.log")
}

func TestBusyPortsAreOnlyAWarning(t *testing.T) {
	t.Parallel()
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer func() { _ = busy.Close() }()
	port := busy.Addr().(*net.TCPAddr).Port
	r, _ := doorRig(t)
	r.Settings(rig.M{"httpsPort": port})

	rig.Contains(t, r.Tell("inanna", ":ask alpha :say hello"), `"response":"hello"`)
	rig.Contains(t, r.Run("status"), fmt.Sprintf("port %d is not available", port), "settings.httpsPort")
	if info, err := os.Stat(filepath.Join(r.IrisHome, "iris.sock")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is not the owner's alone: %v, %v", info, err)
	}
	r.Settings(rig.M{"httpsPort": 0})
	if status := r.Status(); status.Daemon.APIURL == "" || len(status.Health) > 0 && status.Health[0].Code == "port_unavailable" {
		t.Errorf("a free port was not taken up: %+v", status)
	}
}

func TestWakeUsesTheCommandsSSHAgent(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	host := r.SSH(sshhost.Options{})
	locked, err := ssh.MarshalPrivateKeyWithPassphrase(host.ClientKey, "", []byte("open sesame"))
	rig.Must(t, err)
	r.Remote("team-inanna", host, rig.M{"remote": fmt.Sprintf("ssh -p %d -i %s -o StrictHostKeyChecking=accept-new %s@127.0.0.1",
		host.Port, r.WriteFile("locked", string(pem.EncodeToMemory(locked))), sshhost.User)})
	wantCauseAndRemedy(t, r.Try("team", "wake", "inanna"), "locked", "ssh-add")
	daemon := r.PID()
	r.Edit("team-inanna", rig.M{"remoteOptions": rig.M{"passphrase": "open sesame"}})
	r.Run("team", "wake", "inanna")
	rig.Lacks(t, r.Run("status", "--json")+r.Log(), "open sesame")
	r.Run("team", "sleep", "inanna")
	r.Edit("team-inanna", rig.M{"remoteOptions": nil})

	keyring, socket := agent.NewKeyring(), filepath.Join(r.Home, "agent")
	rig.Must(t, keyring.Add(agent.AddedKey{PrivateKey: host.ClientKey}))
	l, err := net.Listen("unix", socket)
	rig.Must(t, err)
	defer func() { _ = l.Close() }()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() { _ = agent.ServeAgent(keyring, conn); _ = conn.Close() }()
		}
	}()
	r.Env = append(r.Env, "SSH_AUTH_SOCK="+socket)
	rig.Lacks(t, r.Tell("inanna", ":env SSH_AUTH_SOCK"), "/") // it is not forwarded unasked
	r.Edit("team-inanna", rig.M{"remoteOptions": rig.M{"forwardAgent": true}})
	rig.Contains(t, r.Tell("inanna", ":env SSH_AUTH_SOCK"), "/")
	if r.PID() != daemon {
		t.Fatal("the daemon was restarted")
	}
}

func TestSecurityDaemonKeepsNoDescriptorOfItsCaller(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	read, write, err := os.Pipe()
	rig.Must(t, err)
	defer func() { _ = read.Close() }()
	wake := r.Command(t.Context(), "team", "wake", "alpha")
	wake.ExtraFiles = []*os.File{write}
	rig.Must(t, wake.Run())
	rig.Must(t, write.Close())
	rig.Must(t, read.SetReadDeadline(time.Now().Add(testbed.Patience)))
	if _, err := io.ReadAll(read); err != nil {
		t.Fatalf("the daemon or its team holds the pipe open: %v", err)
	}
}
