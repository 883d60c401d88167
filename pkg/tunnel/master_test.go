package tunnel

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// onlyForSSH makes a host one that the ssh program can reach and Dial cannot.
const onlyForSSH = "KexAlgorithms sntrup761x25519-sha512@openssh.com"

func TestClientThroughAMaster(t *testing.T) {
	scratchHome(t)
	h := openSSH(t, onlyForSSH, "MaxSessions 3")
	remote := know(t, h, "box")
	dialFails(t, remote, Options{}, BadTarget, "in common", "ControlPath", "-fNM")
	master := sshhost.OpenMaster(t, os.Getenv("HOME"), "box")
	c := dial(t, remote, Options{})

	out, err := output(t, c, "echo out; echo why >&2; exit 7")
	var exit interface{ ExitStatus() int }
	if string(out) != "out\n" || !errors.As(err, &exit) || exit.ExitStatus() != 7 || !strings.Contains(err.Error(), "why") {
		t.Errorf("got %q, %v", out, err)
	}
	port := testbed.FreePort(t)
	fixed, chosen := listen(t, c, port), listen(t, c, 0)
	wantCarries(t, fixed)
	wantCarries(t, chosen)
	must(t, fixed.Close())
	awaitFree(t, port)

	// Sessions are shared with the user's own, and may run out.
	var held []*Command
	testbed.Eventually(t, "all the sessions", func() bool {
		if cmd, err := c.Start(t.Context(), "cat"); err == nil {
			held = append(held, cmd)
		}
		return len(held) == 3
	})
	_, err = c.Prepare().StartBrief(t.Context(), "true")
	wantError(t, err, Unreachable, "MaxSessions")
	_, _, err = c.request(t.Context(), "keepalive@openssh.com", nil)
	must(t, err)

	must(t, c.Close())
	awaitFree(t, portOf(chosen))
	testbed.Eventually(t, "the commands to end", func() bool { return len(h.Processes()) == 0 })

	c = dial(t, remote, Options{}) // so the master has outlived the first
	cmd, err := c.Start(t.Context(), "cat")
	must(t, err)
	master.Close()
	_, _ = io.Copy(io.Discard, cmd.Stdout)
	wantError(t, cmd.Wait(), Lost, "ControlMaster")
}

func TestSecurityMasterIsCheckedLikeAnyConnection(t *testing.T) {
	dir, h := scratchHome(t), openSSH(t, onlyForSSH, "GatewayPorts yes")
	remote := know(t, h, "box")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "box")
	for _, asked := range []int{0, testbed.FreePort(t)} {
		_, err := dial(t, remote, Options{}).Listen(t.Context(), asked)
		wantError(t, err, Exposed, "GatewayPorts")
		var port int
		_, after, _ := strings.Cut(err.Error(), "0.0.0.0:")
		_, err = fmt.Sscanf(after, "%d", &port)
		must(t, err)
		awaitFree(t, port)
	}

	plain := openSSH(t)
	remote = know(t, plain, "plain")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "plain")
	_, other := newKey(t)
	write(t, filepath.Join(dir, "known_hosts"), knownName(plain)+" "+keyLine(other.PublicKey()))
	dialFails(t, remote, Options{}, ChangedHostKey)
}

func TestMasterOnADeadLinkIsLost(t *testing.T) {
	scratchHome(t)
	proxy, err := openSSH(t, onlyForSSH).Proxy()
	must(t, err)
	remote := know(t, proxy, "box")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "box")
	c := dial(t, remote, Options{})
	proxy.Blackhole()
	c.spawn(func() { c.keepAlive(20*time.Millisecond, 2) })
	<-c.Done()
	wantError(t, c.Err(), Lost, "keepalives")
}

func TestJumpHostThroughAMaster(t *testing.T) {
	scratchHome(t)
	know(t, openSSH(t, onlyForSSH), "bastion")
	know(t, embedded(t, sshhost.Options{}), "box")
	sshhost.OpenMaster(t, os.Getenv("HOME"), "bastion")
	wantCarries(t, listen(t, dial(t, "ssh -J bastion box", Options{}), 0))
}

func TestCommandArgsUndoTheHostBlock(t *testing.T) {
	dir := scratchHome(t)
	remote, config := know(t, openSSH(t), "box"), filepath.Join(dir, "config")
	entry := read(t, config)
	for _, block := range []string{
		"RemoteCommand tmux new -A\nRequestTTY yes", "SessionType none\nForkAfterAuthentication yes", "StdinNull yes",
		"ForkAfterAuthentication yes\nRemoteCommand true",
		"UserKnownHostsFile /dev/null\nStrictHostKeyChecking no", "ExitOnForwardFailure yes\nLocalForward /absent/a /absent/b",
	} {
		write(t, config, block+"\n"+entry)
		run(t, dial(t, remote, Options{}), "true")
		dest, err := CommandArgs(t.Context(), remote, Options{})
		must(t, err)
		cmd := exec.Command("ssh", append(dest.Args, "-T", "-o", "BatchMode=yes", "--", dest.Host, "cat")...)
		cmd.Stdin = strings.NewReader("typed")
		if out, err := cmd.CombinedOutput(); string(out) != "typed" {
			t.Errorf("under %q, ssh %q gave %q, %v", block, dest.Args, out, err)
		}
	}
}
