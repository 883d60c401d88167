package sshhost

import (
	"os"
	"os/exec"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

// Sibling starts a second machine beside an OpenSSH host, as another login node of a
// cluster is. It has the first one's host key, account and files, but a name and
// processes of its own. Proxy.Divert leads to it.
func (h *Host) Sibling(t testing.TB, name string) *Host {
	t.Helper()
	s := &Host{dir: h.dir, Home: h.Home, HostKey: h.HostKey, ClientKey: h.ClientKey, uid: h.uid, gid: h.gid}
	s.machine = []string{testbed.Need(t, "unshare"), "--uts", "--pid", "--kill-child", "--mount-proc"}
	if os.Getuid() != 0 {
		s.machine = append(s.machine, "--map-root-user")
	}
	s.machine = append(s.machine, "/bin/sh", "-c", `hostname "$0" && exec "$@"`, name)
	if out, err := exec.Command(s.machine[0], append(s.machine[1:], "true")...).CombinedOutput(); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("a second machine needs namespaces: %s", out)
		}
		t.Skipf("a second machine needs namespaces: %s", out)
	}
	t.Cleanup(s.Stop)
	s.runOpenSSH(t, "/bin/sh")
	return s
}
