package tunnel

import (
	"bufio"
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"

	"go.uber.org/goleak"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patient keeps a loaded machine from failing a dial.
var patient = Options{ConnectTimeout: time.Minute}

var must = testbed.Must

// scratchHome gives the test its own HOME, with a space in it, and no agent.
// It returns the .ssh folder.
func scratchHome(t testing.TB) string {
	home := filepath.Join(t.TempDir(), "my home")
	must(t, os.MkdirAll(filepath.Join(home, ".ssh"), 0o700))
	t.Setenv("HOME", home)
	t.Setenv("SSH_AUTH_SOCK", "")
	t.Setenv("SHELL", "/bin/sh")
	return filepath.Join(home, ".ssh")
}

// know adds an alias for a host or proxy to the scratch HOME.
func know(t testing.TB, host interface {
	WriteClient(home, alias string) (string, error)
}, alias string) string {
	remote, err := host.WriteClient(os.Getenv("HOME"), alias)
	must(t, err)
	return remote
}

// direct returns a remote string that needs no ssh_config.
func direct(h *sshhost.Host) string {
	return fmt.Sprintf("ssh -p %d %s@127.0.0.1", h.Port, sshhost.User)
}

func embedded(t testing.TB, opts sshhost.Options) *sshhost.Host {
	h, err := sshhost.Embedded(opts)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func openSSH(t testing.TB, config ...string) *sshhost.Host {
	return sshhost.OpenSSH(t, sshhost.Options{Config: config})
}

func dial(t testing.TB, remote string, opts Options) *Client {
	t.Helper()
	opts.ConnectTimeout = patient.ConnectTimeout
	c, err := Dial(t.Context(), remote, opts)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

// connect dials a host from a fresh HOME.
func connect(t testing.TB, h *sshhost.Host) *Client {
	t.Helper()
	scratchHome(t)
	return dial(t, know(t, h, "box"), Options{})
}

func dialFails(t testing.TB, remote string, opts Options, kind Kind, words ...string) {
	t.Helper()
	opts.ConnectTimeout = patient.ConnectTimeout
	c, err := Dial(t.Context(), remote, opts)
	if err == nil {
		must(t, c.Close())
	}
	wantError(t, err, kind, words...)
}

// wantError checks the kind, and that the cause and hint are safe lines that hold the words.
func wantError(t testing.TB, err error, kind Kind, words ...string) {
	t.Helper()
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Kind != kind || e.Hint() == "" || e.Temporary() != (kind == Unreachable || kind == Lost) {
		t.Fatalf("got %#v (%v), want kind %d with a hint", err, err, kind)
	}
	text := e.Error() + " / " + e.Hint()
	if strings.ContainsFunc(text, unicode.IsControl) {
		t.Errorf("control characters in %q", text)
	}
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q lacks %q", text, word)
		}
	}
}

// output runs a script with no input.
func output(t testing.TB, c *Client, script string) ([]byte, error) {
	cmd, err := c.Start(t.Context(), script)
	if err != nil {
		return nil, err
	}
	defer func() { _ = cmd.Close() }()
	_ = cmd.Stdin.Close()
	out, readErr := io.ReadAll(cmd.Stdout)
	return out, cmp.Or(cmd.Wait(), readErr)
}

func run(t testing.TB, c *Client, script string) string {
	t.Helper()
	out, err := output(t, c, script)
	must(t, err)
	return string(out)
}

func listen(t testing.TB, c *Client, port int) net.Listener {
	t.Helper()
	l, err := c.Listen(t.Context(), port)
	must(t, err)
	return l
}

// pair connects to l from the host's side, which in tests is this machine too.
func pair(t testing.TB, l net.Listener) (far, near net.Conn) {
	t.Helper()
	far, err := net.Dial("tcp", l.Addr().String())
	must(t, err)
	t.Cleanup(func() { _ = far.Close() })
	near, err = l.Accept()
	must(t, err)
	t.Cleanup(func() { _ = near.Close() })
	return far, near
}

func wantCarries(t testing.TB, l net.Listener) {
	t.Helper()
	far, near := pair(t, l)
	for _, ends := range [][2]net.Conn{{far, near}, {near, far}} {
		_, err := io.WriteString(ends[0], "hello\n")
		must(t, err)
		if got, err := bufio.NewReader(ends[1]).ReadString('\n'); got != "hello\n" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
}

func portOf(l net.Listener) int { return l.Addr().(*net.TCPAddr).Port }

func write(t testing.TB, file, text string) { must(t, os.WriteFile(file, []byte(text), 0o600)) }

func read(t testing.TB, file string) string {
	data, err := os.ReadFile(file)
	must(t, err)
	return string(data)
}

func newKey(t testing.TB) (ed25519.PrivateKey, ssh.Signer) {
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	return key, signerOf(t, key)
}

func signerOf(t testing.TB, key any) ssh.Signer {
	signer, err := ssh.NewSignerFromKey(key)
	must(t, err)
	return signer
}

func writeKey(t testing.TB, file string, key any) {
	block, err := ssh.MarshalPrivateKey(key, "")
	must(t, err)
	write(t, file, string(pem.EncodeToMemory(block)))
}

func keyLine(key ssh.PublicKey) string { return string(ssh.MarshalAuthorizedKey(key)) }

// serve handles a listener's connections until the test ends.
func serve(t testing.TB, network, addr string, handle func(net.Conn)) net.Listener {
	l, err := net.Listen(network, addr)
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
			go handle(conn)
		}
	}()
	return l
}

func startAgent(t testing.TB, keys ...agent.AddedKey) (socket string) {
	ring := agent.NewKeyring()
	for _, key := range keys {
		must(t, ring.Add(key))
	}
	dir, err := os.MkdirTemp("", "agent") // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return serve(t, "unix", filepath.Join(dir, "s"), func(conn net.Conn) { _ = agent.ServeAgent(ring, conn) }).Addr().String()
}
