// Package secretservice runs a real gnome-keyring on a D-Bus of its own, so
// that tests can use a keychain without touching the user's.
package secretservice

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/iris-teams/iris/internal/testbed"
)

const (
	busVariable = "DBUS_SESSION_BUS_ADDRESS"
	busName     = "org.freedesktop.secrets"
	rootPath    = dbus.ObjectPath("/org/freedesktop/secrets")
	loginPath   = rootPath + "/collection/login"
	password    = "test"

	// NoBus is the environment entry for a machine without a keychain. Leaving
	// the variable unset is not enough: clients then look in /run/user.
	NoBus = busVariable + "=unix:path=/nonexistent/bus"
)

// busConfig names no service folders, so the bus never starts a program: not a
// second keyring, and not a password prompt on the developer's screen.
const busConfig = `<busconfig>
  <type>session</type>
  <listen>%s</listen>
  <policy context="default">
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
    <allow own="*"/>
  </policy>
</busconfig>`

// Service is a running keychain with an unlocked login keyring.
type Service struct {
	t       testing.TB
	dir     string
	address string
	conn    *dbus.Conn
	keyring *exec.Cmd
}

// secret is the Secret Service's wire format.
type secret struct {
	Session     dbus.ObjectPath
	Parameters  []byte
	Value       []byte
	ContentType string
}

// Start runs a keychain until the test ends.
func Start(t testing.TB) *Service {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("only on Linux can a test have a keychain of its own")
	}
	busProgram, keyringProgram := testbed.Need(t, "dbus-daemon"), testbed.Need(t, "gnome-keyring-daemon")
	s := &Service{t: t}
	var err error
	s.dir, err = os.MkdirTemp("", "keyring") // t.TempDir can be too long for a socket's path
	s.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(s.dir) })

	s.address = "unix:path=" + dbus.EscapeBusAddressValue(filepath.Join(s.dir, "bus"))
	config := filepath.Join(s.dir, "bus.conf")
	s.must(os.WriteFile(config, fmt.Appendf(nil, busConfig, s.address), 0o600))
	s.run("", busProgram, "--nofork", "--config-file="+config)
	testbed.Eventually(t, "the private D-Bus", func() bool {
		s.conn, err = dbus.Connect(s.address)
		return err == nil
	})
	t.Cleanup(func() { _ = s.conn.Close() })

	s.keyring = s.run(password, keyringProgram, "--foreground", "--unlock", "--components=secrets")
	testbed.Eventually(t, "the login keyring", func() bool {
		var locked bool
		err := s.conn.Object(busName, loginPath).StoreProperty("org.freedesktop.Secret.Collection.Locked", &locked)
		return err == nil && !locked
	})
	return s
}

func (s *Service) run(stdin, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(s.Env(), "HOME="+s.dir, "XDG_RUNTIME_DIR="+s.dir)
	cmd.Stdin = strings.NewReader(stdin)
	s.must(cmd.Start())
	s.t.Cleanup(func() { stop(cmd) })
	return cmd
}

func stop(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
}

// Env returns the environment entries that point a child process at this keychain.
func (s *Service) Env() []string { return []string{busVariable + "=" + s.address} }

// Use points the test's own process at this keychain. The test can't be parallel.
func (s *Service) Use() { s.t.Setenv(busVariable, s.address) }

// UseNone leaves the test's own process with no keychain. The test can't be parallel.
func UseNone(t testing.TB) { t.Setenv(busVariable, strings.TrimPrefix(NoBus, busVariable+"=")) }

// Lock locks the login keyring.
func (s *Service) Lock() {
	s.t.Helper()
	s.must(s.call("org.freedesktop.Secret.Service.Lock", []dbus.ObjectPath{loginPath}).Err)
}

// Unlock unlocks the login keyring, through gnome-keyring's way to do so with no prompt.
func (s *Service) Unlock() {
	s.t.Helper()
	master := secret{Session: s.session(), Value: []byte(password), ContentType: "text/plain"}
	s.must(s.call("org.gnome.keyring.InternalUnsupportedGuiltRiddenInterface.UnlockWithMasterPassword", loginPath, master).Err)
}

// Stop ends the keyring's daemon and leaves the bus running.
func (s *Service) Stop() {
	s.t.Helper()
	stop(s.keyring)
	testbed.Eventually(s.t, "the keyring to leave the bus", func() bool {
		owned := true
		s.must(s.conn.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, busName).Store(&owned))
		return !owned
	})
}

// Secrets returns what the unlocked keyring holds for iris, by account. An
// account is the secret's name, "@" and the scope of its home.
func (s *Service) Secrets() map[string]string {
	s.t.Helper()
	var items, locked []dbus.ObjectPath
	s.must(s.call("org.freedesktop.Secret.Service.SearchItems", map[string]string{"service": "iris-mcp"}).Store(&items, &locked))
	session, all := s.session(), map[string]string{}
	for _, path := range items {
		var attributes map[string]string
		var value secret
		item := s.conn.Object(busName, path)
		s.must(item.StoreProperty("org.freedesktop.Secret.Item.Attributes", &attributes))
		s.must(item.Call("org.freedesktop.Secret.Item.GetSecret", 0, session).Store(&value))
		all[attributes["username"]] = string(value.Value)
	}
	return all
}

func (s *Service) session() (path dbus.ObjectPath) {
	var output dbus.Variant
	s.must(s.call("org.freedesktop.Secret.Service.OpenSession", "plain", dbus.MakeVariant("")).Store(&output, &path))
	return path
}

func (s *Service) call(method string, args ...any) *dbus.Call {
	return s.conn.Object(busName, rootPath).Call(method, 0, args...)
}

func (s *Service) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("secret service: %v", err)
	}
}
