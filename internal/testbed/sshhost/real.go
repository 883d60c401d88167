package sshhost

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

// OpenSSH starts a real sshd, which is closed when the test ends.
func OpenSSH(t testing.TB, opts Options) *Host {
	t.Helper()
	h := prepare(t, opts)
	var env strings.Builder
	for _, pair := range slices.Backward(h.sessionEnv(opts)) { // sshd keeps the first of each name
		fmt.Fprintf(&env, ` "%s"`, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(pair))
	}
	// sshd uses the first value of each setting, so the defaults go after the test's
	// lines, but before any Match block.
	match := slices.IndexFunc(opts.Config, func(line string) bool { return strings.HasPrefix(line, "Match ") })
	if match < 0 {
		match = len(opts.Config)
	}
	config := slices.Concat(opts.Config[:match], []string{
		"HostKey " + h.file("host_key"), "PidFile none", "UsePAM no", "StrictModes no", "PermitRootLogin yes",
		"PasswordAuthentication no", "KbdInteractiveAuthentication no", "SetEnv" + env.String(),
	}, opts.Config[match:], []string{""})
	must(t, os.WriteFile(h.file("sshd_config"), []byte(strings.Join(config, "\n")), 0o644))
	h.runOpenSSH(t, shellPath(t, opts))
	return h
}

func (h *Host) runOpenSSH(t testing.TB, shell string) {
	t.Helper()
	sshd := testbed.Need(t, "sshd")
	h.run(t, shell, "Server listening on", func() []string {
		return []string{sshd, "-D", "-e", "-f", h.file("sshd_config"), "-o", "ListenAddress=" + h.Addr()}
	})
}

// Dropbear starts a real dropbear with only an ed25519 key, which is closed
// when the test ends.
func Dropbear(t testing.TB, opts Options) *Host {
	t.Helper()
	dropbear, convert := testbed.Need(t, "dropbear"), testbed.Need(t, "dropbearconvert")
	h := prepare(t, opts)
	if out, err := exec.Command(convert, "openssh", "dropbear", h.file("host_key"), h.file("dropbear_key")).CombinedOutput(); err != nil {
		t.Fatalf("dropbearconvert: %v: %s", err, out)
	}
	// dropbear can't set variables, and takes only shells in /etc/shells, so a
	// forced command does both.
	script := "#!/bin/sh\n"
	for _, pair := range append(h.sessionEnv(opts), "SHELL="+shellPath(t, opts)) {
		script += "export '" + strings.ReplaceAll(pair, "'", `'\''`) + "'\n"
	}
	script += `exec "$SHELL" -c "$SSH_ORIGINAL_COMMAND"` + "\n"
	must(t, os.WriteFile(h.file("session"), []byte(script), 0o644))
	h.run(t, "/bin/sh", "Not backgrounding", func() []string {
		return append([]string{dropbear, "-F", "-E", "-s", "-r", h.file("dropbear_key"), "-P", h.file("pid"),
			"-p", h.Addr(), "-c", "exec /bin/sh " + h.file("session")}, opts.Config...)
	})
	return h
}

func prepare(t testing.TB, opts Options) *Host {
	t.Helper()
	h, _, err := newHost(opts)
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("log of the SSH host on port %d:\n%s", h.Port, h.Log())
		}
		if err := h.Close(); err != nil {
			t.Error(err)
		}
	})
	return h
}

func shellPath(t testing.TB, opts Options) string {
	t.Helper()
	return testbed.Need(t, cmp.Or(opts.Shell, "/bin/sh"))
}

// run starts the server, on another port if the chosen one was taken meanwhile.
func (h *Host) run(t testing.TB, shell, ready string, argv func() []string) {
	t.Helper()
	prefix := h.account(t, shell)
	h.serve = func() (func(), error) { return h.launch(slices.Concat(h.machine, prefix, argv()), ready) }
	var err error
	for range 3 {
		h.Port = testbed.FreePort(t)
		if err = h.Restart(); err == nil {
			return
		}
	}
	t.Fatal(err)
}

// launch runs a server until its log says ready and its port answers.
func (h *Host) launch(argv []string, ready string) (stop func(), err error) {
	before := len(h.Log())
	log, err := os.OpenFile(h.file("log"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Env, cmd.Dir, cmd.Stderr = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}, h.dir, log
	cmd.SysProcAttr = serverAttr()
	if err := errors.Join(cmd.Start(), log.Close()); err != nil {
		return nil, err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	stop = func() {
		select {
		case <-exited: // its pid may be another's by now
		default:
			h.killServer(cmd.Process)
			<-exited
		}
	}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		select {
		case <-exited:
			return nil, fmt.Errorf("the SSH server exited: %s", h.Log()[before:])
		case <-time.After(2 * time.Millisecond):
		}
		if strings.Contains(h.Log()[before:], ready) && answers(h.Addr()) {
			return stop, nil
		}
	}
	stop()
	return nil, fmt.Errorf("the SSH server did not start: %s", h.Log()[before:])
}

func answers(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	return err == nil && conn.Close() == nil
}

var must = testbed.Must
