//go:build unix

package inbox

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityTheInboxScriptStaysInBounds(t *testing.T) {
	testbed.EachShell(t, testInboxScript)
}

func testInboxScript(t *testing.T, shell string, flags []string) {
	base, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	home := filepath.Join(base, "home")
	project := filepath.Join(home, "my app")
	for _, name := range []string{"my app/sub/in", "my app/-n", "my app/ends\n", "my app/ends", "my app2/near", "secret", "../tmp/x"} {
		testbed.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(home, name)), 0o700))
		testbed.Must(t, os.WriteFile(filepath.Join(home, name), []byte(filepath.Base(name)), 0o600))
	}
	for name, target := range map[string]string{"good": "sub/in", "out": "../secret", "hop": "out", "up": "..", "loop": "loop", "device": "/dev/zero"} {
		testbed.Must(t, os.Symlink(target, filepath.Join(project, name)))
	}
	testbed.Must(t, syscall.Mkfifo(filepath.Join(project, "pipe"), 0o600))
	run := func(folder, key, input string, call ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), shell, append(flags, "-c", script.Plainly(Inbox{Key: key, Folder: folder}.script(config.Team{}, call...)))...)
		cmd.Env, cmd.Stdin = []string{"HOME=" + home, "TMPDIR=" + base + "/tmp", "PATH=" + os.Getenv("PATH"), "BLOCK_SIZE=1K"}, strings.NewReader(input)
		out, err := cmd.Output()
		return string(out), err
	}
	put := func(folder, key string) string {
		out, err := run(folder, key, key, "put", "m1", "a b", "3")
		testbed.Must(t, err)
		return strings.TrimPrefix(strings.TrimSpace(out), "iris-ready ") + "/a b"
	}
	own, others := put(project, "own"), put(project, "his")

	const outside, irregular = "iris-outside\n", "iris-irregular\n"
	for path, want := range map[string]string{
		"sub/in": "iris-file 2\nin", "good": "iris-file 2\nin", project + "/sub/../sub/in": "iris-file 2\nin", "-n": "iris-file 2\n-n",
		"ends\n": "iris-file 5\nends\n", own: "iris-file 3\nown",
		"../secret": outside, "out": outside, "hop": outside, "up/secret": outside, "../my app2/near": outside, home + "/secret": outside,
		"missing": outside, "loop": outside, "device": outside, "/": outside, "..": outside, "sub/*": outside, others: outside,
		"pipe": irregular, "sub": irregular, ".": irregular,
	} {
		if got, _ := run(project, "own", "", "get", path); got != want {
			t.Errorf("get %q gave %q, want %q", path, got, want)
		}
	}
	for path, want := range map[string]bool{own: true, filepath.Dir(own): true, others: false, own + "x": false, project + "/good": false} {
		if _, err := run(project, "own", "", "in_inbox", path); (err == nil) != want {
			t.Errorf("in_inbox %q: %v", path, err)
		}
	}
	if _, err := run(project, "own", "ab", "put", "m1", "torn", "3"); err == nil {
		t.Error("a part of a file was accepted")
	}
	if left, _ := os.ReadDir(filepath.Dir(own)); len(left) != 1 {
		t.Errorf("the message's folder has %v", left)
	}

	// A team that works in the home gets its files elsewhere, and can't send those of others.
	elsewhere := put(home, "top")
	if got, _ := run(home, "top", "", "get", own); got != outside || !strings.HasPrefix(elsewhere, base+"/tmp/iris-inbox.") {
		t.Errorf("another inbox gave %q, and its own is %s", got, elsewhere)
	}
	_, err = run(project, "", "", "remove", "own/m1", "top/m1", "gone/m1")
	testbed.Must(t, err)
	for path, want := range map[string]bool{own: false, elsewhere: false, others: true} {
		if _, err := os.Stat(path); (err == nil) != want {
			t.Errorf("after the removal, %s: %v", path, err)
		}
	}
}
