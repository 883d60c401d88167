// Package power stands in for logind and for the desktops' power services, on a D-Bus
// of its own. A real logind needs the machine's /run, and could suspend it.
package power

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/iris-teams/iris/internal/testbed"
)

// NoSystemBus is the environment entry for a machine without logind.
const NoSystemBus = "DBUS_SYSTEM_BUS_ADDRESS=unix:path=/nonexistent/bus"

// busConfig names no service folders, so the bus never starts a program.
const busConfig = `<busconfig>
  <listen>%s</listen>
  <policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>
</busconfig>`

// Options say which services there are.
type Options struct {
	Logind    bool
	WeakLocks bool // logind is that of systemd 257 or later
	GNOME     bool
	KDE       bool
}

// Bus serves as both the system's bus and the session's.
type Bus struct {
	t       testing.TB
	address string
	conn    *dbus.Conn

	mu    sync.Mutex
	holds []hold
}

type hold struct {
	what string
	held func() bool
}

// Start runs a Bus until the test ends.
func Start(t testing.TB, o Options) *Bus {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux holds off sleep through D-Bus")
	}
	program := testbed.Need(t, "dbus-daemon")
	dir, err := os.MkdirTemp("", "power") // t.TempDir can be too long for a socket's path
	testbed.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	b := &Bus{t: t, address: "unix:path=" + dbus.EscapeBusAddressValue(filepath.Join(dir, "bus"))}
	config := filepath.Join(dir, "bus.conf")
	testbed.Must(t, os.WriteFile(config, fmt.Appendf(nil, busConfig, b.address), 0o600))
	daemon := exec.Command(program, "--nofork", "--config-file="+config)
	daemon.Env = b.Env()
	testbed.Must(t, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	testbed.Eventually(t, "the private D-Bus", func() bool {
		b.conn, err = dbus.Connect(b.address)
		return err == nil
	})
	t.Cleanup(func() { _ = b.conn.Close() })
	b.serve(o)
	return b
}

func (b *Bus) serve(o Options) {
	export := func(name string, path dbus.ObjectPath, iface, method string, f any) {
		testbed.Must(b.t, b.conn.ExportMethodTable(map[string]any{method: f}, path, iface))
		_, err := b.conn.RequestName(name, dbus.NameFlagDoNotQueue)
		testbed.Must(b.t, err)
	}
	const logind, gnome, kde = "org.freedesktop.login1", "org.gnome.SessionManager", "org.freedesktop.PowerManagement"
	if o.Logind {
		export(logind, "/org/freedesktop/login1", logind+".Manager", "Inhibit", b.lock)
	}
	if o.WeakLocks {
		export(logind, "/org/freedesktop/login1", "org.freedesktop.DBus.Properties", "Get", func(_, _ string) (dbus.Variant, *dbus.Error) {
			return dbus.MakeVariant(""), nil
		})
	}
	if o.GNOME {
		export(gnome, "/org/gnome/SessionManager", gnome, "Inhibit", func(sender dbus.Sender, _ string, _ uint32, _ string, flags uint32) (uint32, *dbus.Error) {
			return b.holdWhileConnected(sender, fmt.Sprint("GNOME ", flags))
		})
	}
	if o.KDE {
		export(kde, "/org/freedesktop/PowerManagement/Inhibit", kde+".Inhibit", "Inhibit", func(sender dbus.Sender, _, _ string) (uint32, *dbus.Error) {
			return b.holdWhileConnected(sender, "KDE")
		})
	}
}

// lock hands out one end of a pipe, as logind does. The lock ends when the last copy of that is closed.
func (b *Bus) lock(sender dbus.Sender, what, _, _, mode string) (dbus.UnixFD, *dbus.Error) {
	ours, theirs, err := os.Pipe()
	if err != nil {
		return 0, dbus.MakeFailedError(err)
	}
	var ended atomic.Bool
	go func() {
		_, _ = io.Copy(io.Discard, ours)
		ended.Store(true)
		_ = ours.Close()
	}()
	b.t.Cleanup(func() { _ = theirs.Close() })
	fd := dbus.UnixFD(theirs.Fd())
	b.add("logind "+what+" "+mode, func() bool {
		if !b.connected(sender) { // so the answer has gone out
			_ = theirs.Close()
		}
		return !ended.Load()
	})
	return fd, nil
}

func (b *Bus) holdWhileConnected(sender dbus.Sender, what string) (cookie uint32, _ *dbus.Error) {
	b.add(what, func() bool { return b.connected(sender) })
	return 1, nil
}

func (b *Bus) connected(sender dbus.Sender) (connected bool) {
	testbed.Must(b.t, b.conn.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, string(sender)).Store(&connected))
	return connected
}

func (b *Bus) add(what string, held func() bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.holds = append(b.holds, hold{what, held})
}

// Await waits until exactly these holds are in force, such as "logind idle block".
func (b *Bus) Await(want ...string) {
	b.t.Helper()
	testbed.Eventually(b.t, fmt.Sprintf("the holds on sleep to be %q", want), func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.holds = slices.DeleteFunc(b.holds, func(h hold) bool { return !h.held() })
		return slices.EqualFunc(b.holds, want, func(h hold, what string) bool { return h.what == what })
	})
}

// Env returns the environment entries that point a process at this Bus, and at no other.
func (b *Bus) Env() []string {
	return []string{"DBUS_SYSTEM_BUS_ADDRESS=" + b.address, "DBUS_SESSION_BUS_ADDRESS=" + b.address}
}
