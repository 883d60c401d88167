package e2e

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

// installedIrisWorks runs the main job with a binary that is outside any checkout.
func installedIrisWorks(t *testing.T, binary string) {
	t.Helper()
	r := rig.New(t)
	r.Bin = binary
	rig.Contains(t, r.Run("version"), "iris v1.2.3-rc1")
	r.Local("team-alpha")
	r.Remote("inanna", r.SSH(sshhost.Options{}))
	r.Run("team", "wake", "inanna", "--allow-tool", "send_message", "--allow-target", "team-*")
	rig.Contains(t, r.Tell("inanna", ":ask team-alpha :say the schema"), `"response":"the schema"`)
	rig.Contains(t, r.Run("audit-query", "--team", "inanna", "--since", "24 hours ago"), "send_message", "success")
	r.Run("revoke-key", "inanna")
	rig.Contains(t, r.Fail("team", "wake", "inanna"), "revoked")
}

// cloneOfCheckout clones a repository that holds the checkout's files as they
// are now, committed or not.
func cloneOfCheckout(t *testing.T) string {
	t.Helper()
	git, dir := testbed.Need(t, "git"), t.TempDir()
	env := []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "GIT_CONFIG_NOSYSTEM=1"}
	origin := func(args ...string) {
		runOutside(t, env, testbed.Root(), slices.Concat([]string{git, "--git-dir", dir + "/origin.git", "--work-tree", ".",
			"-c", "user.name=test", "-c", "user.email=test@example.invalid"}, args)...)
	}
	runOutside(t, env, dir, git, "init", "--bare", "origin.git")
	origin("add", "--all")
	origin("commit", "--message", "Release")
	origin("tag", "v1.2.3-rc1")
	runOutside(t, env, dir, git, "clone", "file://"+dir+"/origin.git", "clone")
	return filepath.Join(dir, "clone")
}

func TestInstalledFromACloneAndFromPackages(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the packages under test are for Linux")
	}
	t.Parallel()
	dpkg, out, clone := testbed.Need(t, "dpkg-deb"), t.TempDir(), cloneOfCheckout(t)
	sh := func(t *testing.T, script string) string {
		t.Helper()
		return runOutside(t, os.Environ(), out, "/bin/sh", "-ec", script)
	}
	// The tester's environment brings the Go caches, but not an outer make's settings.
	env := append(os.Environ(), "MAKEFLAGS=", "DESTDIR=")
	runOutside(t, env, clone, testbed.Need(t, "make"), "install", "dist", "PREFIX="+out+"/prefix", "DIST="+out+"/dist", "BIN=bin", "PLATFORMS=linux/"+runtime.GOARCH)
	rig.Must(t, os.RemoveAll(filepath.Dir(clone)))
	rig.Contains(t, sh(t, "cd dist; sha256sum -c SHA256SUMS"), ".deb: OK", ".tar.gz: OK")

	t.Run("make install", func(t *testing.T) { installedIrisWorks(t, out+"/prefix/bin/iris") })

	t.Run("deb", func(t *testing.T) {
		rig.Contains(t, sh(t, dpkg+" --field dist/*.deb"), "Version: 1.2.3~rc1", "Architecture: "+runtime.GOARCH)
		rig.Contains(t, sh(t, dpkg+" --contents dist/*.deb | grep 'bin/iris$'"), "-rwxr-xr-x root/root")
		rig.Contains(t, sh(t, dpkg+" --extract dist/*.deb deb; find deb -type f -size +0"), "copyright", "completions/iris\n", "_iris", "iris.fish", "reverse-mcp.yml")
		program, err := elf.Open(out + "/deb/usr/bin/iris")
		rig.Must(t, err)
		defer func() { _ = program.Close() }()
		if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Fatal("the binary is not static")
		}
		installedIrisWorks(t, out+"/deb/usr/bin/iris")
	})

	t.Run("archive", func(t *testing.T) {
		rig.Contains(t, sh(t, "mkdir archive; tar -xvzf dist/*.tar.gz -C archive --strip-components 1"), "LICENSE", "VERSION", "iris.bash", "reverse-mcp.yml")
		rig.Contains(t, sh(t, "PREFIX=$PWD/opt archive/install.sh; ls opt/share/*/*"), "installed iris v1.2.3-rc1", "iris.fish")
		if os.Getuid() == 0 {
			rootInstallIsOutOfReach(t, out)
		}
	})
}

func rootInstallIsOutOfReach(t *testing.T, dir string) {
	t.Helper()
	const daemonAccount = 65534
	binary := dir + "/opt/bin/iris"
	install := func() (string, error) {
		cmd := exec.Command("/bin/sh", "-c", `umask 0; PREFIX=$PWD/opt archive/install.sh`)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	// Over a binary that the account had put there.
	rig.Must(t, os.Chown(binary, daemonAccount, daemonAccount))
	_, err := install()
	rig.Must(t, err)
	if got := strings.Fields(runOutside(t, nil, dir, "stat", "-c", "%u:%a", binary, filepath.Dir(binary))); !slices.Equal(got, []string{"0:755", "0:755"}) {
		t.Fatalf("owner and mode of the binary and its folder: %q", got)
	}

	rig.Must(t, os.Chown(dir+"/opt", daemonAccount, daemonAccount))
	if out, err := install(); err == nil || !strings.Contains(out, "can be changed by an account other than root") {
		t.Fatalf("a folder that the account owns was not refused: %v\n%s", err, out)
	}
}
