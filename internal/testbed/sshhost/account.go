package sshhost

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/kballard/go-shellquote"

	"github.com/iris-teams/iris/internal/testbed"
)

// account returns the words to put before a server's command so that it, and
// nothing else, sees User in the passwd file. That takes a private mount
// namespace or, where those are not allowed, nss_wrapper.
func (h *Host) account(t testing.TB, shell string) []string {
	t.Helper()
	passwd := fmt.Sprintf("%s:*:%d:%d::%s:%s\nsshd:*:65534:65534::/run/sshd:/bin/false\n", User, h.uid, h.gid, h.Home, shell)
	if h.uid != 0 {
		passwd += "root:*:0:0::/nonexistent:/bin/false\n"
	}
	must(t, os.WriteFile(h.file("passwd"), []byte(passwd), 0o644))
	if prefix := h.inNamespace(); exec.Command(prefix[0], append(prefix[1:], "true")...).Run() == nil {
		return prefix
	}
	if prefix := h.underWrapper(); prefix != nil && testbed.OtherShell() == "" {
		return prefix
	}
	const missing = "a scratch SSH account needs mount namespaces (unshare) or the package libnss-wrapper"
	if os.Getenv("CI") == "true" {
		t.Fatal(missing)
	}
	t.Skip(missing)
	return nil
}

func (h *Host) inNamespace() []string {
	mounts := `mount -n --bind "$0" /etc/passwd`
	if sh := testbed.OtherShell(); sh != "" {
		mounts += " && mount -n --bind " + shellquote.Join(sh) + " /bin/sh"
	}
	if os.Getuid() == 0 {
		// A root sshd insists on an empty /run/sshd.
		script := mounts + ` && { [ -d /run/sshd ] || { mount -n -t tmpfs -o mode=755 tmpfs /run && mkdir /run/sshd; }; } && exec "$@"`
		return []string{"unshare", "--mount", "/bin/sh", "-c", script, h.file("passwd")}
	}
	// Be root in a user namespace to mount, then the tester again in another.
	return []string{"unshare", "--mount", "--map-root-user", "/bin/sh", "-c", mounts + ` && exec "$@"`, h.file("passwd"),
		"unshare", "--map-user=" + strconv.Itoa(h.uid), "--map-group=" + strconv.Itoa(h.gid)}
}

// underWrapper returns nil if nss_wrapper is not installed.
func (h *Host) underWrapper() []string {
	multiarch, _ := filepath.Glob("/usr/lib/*/libnss_wrapper.so")
	plain, _ := filepath.Glob("/usr/lib*/libnss_wrapper.so")
	found := slices.Concat(multiarch, plain)
	if len(found) == 0 {
		return nil
	}
	if os.Getuid() == 0 {
		_ = os.Mkdir("/run/sshd", 0o755) // as sshd's own service does; without it sshd says so
	}
	return []string{"env", "LD_PRELOAD=" + found[0], "NSS_WRAPPER_PASSWD=" + h.file("passwd"), "NSS_WRAPPER_GROUP=/etc/group"}
}
