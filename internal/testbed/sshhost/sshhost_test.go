package sshhost

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

// client returns a function that runs a command on the host with the ssh program.
func client(t *testing.T, h *Host) func(command string) (string, error) {
	ssh, home := testbed.Need(t, "ssh"), t.TempDir()
	_, err := h.WriteClient(home, "box")
	must(t, err)
	return func(command string) (string, error) {
		out, err := exec.Command(ssh, "-F", filepath.Join(home, ".ssh", "config"), "-o", "BatchMode=yes",
			"-o", "KexAlgorithms=curve25519-sha256", "box", command).Output()
		return strings.TrimSpace(string(out)), err
	}
}

func embeddedHost(t testing.TB, opts Options) *Host {
	h, err := Embedded(opts)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func TestHosts(t *testing.T) {
	t.Setenv("TESTERS_OWN", "leaked")
	for name, start := range map[string]func(testing.TB, Options) *Host{"openssh": OpenSSH, "dropbear": Dropbear, "embedded": embeddedHost} {
		t.Run(name, func(t *testing.T) {
			h := start(t, Options{Env: []string{`ODD=a "b" \c 'd'`, "PATH=/bin:/usr/bin:/extra"}})
			run := client(t, h)
			got, err := run(`printf '%s|' "$HOME" "$PWD" "$ODD" "$PATH" "$TESTERS_OWN"`)
			if want := h.Home + "|" + h.Home + `|a "b" \c 'd'|/bin:/usr/bin:/extra||`; err != nil || got != want {
				t.Fatalf("got %q, %v; want %q", got, err, want)
			}
			got, err = run(`sleep 600 >/dev/null 2>&1 & echo $!`)
			must(t, err)
			pid, _ := strconv.Atoi(got)

			h.Stop()
			if answers(h.Addr()) {
				t.Error("a stopped host answers")
			}
			must(t, h.Restart())
			if got, err := run(`echo back`); got != "back" {
				t.Errorf("after a restart: %q, %v", got, err)
			}
			testbed.Eventually(t, "only the orphan to be left", func() bool { return slices.Equal(h.Processes(), []int{pid}) })
			must(t, h.Close())
			if _, err := os.Stat(h.Home); len(h.Processes()) > 0 || err == nil {
				t.Errorf("Close left files or the processes %v", h.Processes())
			}
		})
	}
}

func TestNonRootAccountWithAnotherShell(t *testing.T) {
	for name, start := range map[string]func(testing.TB, Options) *Host{"openssh": OpenSSH, "dropbear": Dropbear} {
		t.Run(name, func(t *testing.T) {
			h := start(t, Options{NonRoot: true, Shell: "tcsh"})
			must(t, h.WriteFile(".cshrc", "set from = cshrc\n"))
			_, err := h.Mkdir("a/b")
			must(t, err)
			got, err := client(t, h)(`touch a/b/c && echo $from && id -u`)
			if want := "cshrc\n" + strconv.Itoa(h.uid); got != want || h.uid == 0 {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		})
	}
}

func TestProxyFaults(t *testing.T) {
	p, err := embeddedHost(t, Options{}).Proxy()
	must(t, err)
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", loopback(p.Port))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	read := func(conn net.Conn, n int, patience time.Duration) error {
		must(t, conn.SetReadDeadline(time.Now().Add(patience)))
		_, err := io.ReadFull(conn, make([]byte, n))
		return err
	}
	const greeting = len("SSH-2.0-Go\r\n")

	p.Blackhole()
	old := dial()
	if err := read(old, 1, 50*time.Millisecond); !os.IsTimeout(err) {
		t.Fatalf("through a black hole: %v", err)
	}
	p.Resume()
	must(t, read(old, greeting, time.Minute))

	p.Strand()
	_, err = io.WriteString(old, "SSH-2.0-test\r\n")
	must(t, err)
	fresh := dial()
	must(t, read(fresh, greeting, time.Minute))
	if err := read(old, 1, 50*time.Millisecond); !os.IsTimeout(err) {
		t.Fatalf("on a stranded link: %v", err)
	}
	p.Cut()
	if err := read(fresh, 1, time.Minute); err == nil || os.IsTimeout(err) {
		t.Fatalf("on a cut link: %v", err)
	}
}
