package e2e

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

// The dashboard's demo begins with the whole of the plain one.
func TestDemoTellsItsStoryAndCleansUpOnInterrupt(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	recordOpener(r)
	ctx, cancel := context.WithTimeout(context.Background(), 2*testbed.Patience)
	defer cancel()
	demo := exec.CommandContext(ctx, testbed.Build(t, "./internal/testbed/demo"), "-iris", r.Bin, "-standin", r.Claude, "-dashboard")
	demo.Env = r.Env
	demo.Stderr = os.Stderr
	demo.Cancel = func() error { return demo.Process.Signal(os.Interrupt) }
	out, err := demo.StdoutPipe()
	rig.Must(t, err)
	rig.Must(t, demo.Start())
	defer func() { cancel(); _ = demo.Wait() }()

	var shown string
	lines := bufio.NewReader(out)
	for line := ""; err == nil && !strings.Contains(line, "Ctrl-C"); shown += line {
		line, err = lines.ReadString('\n')
	}
	rig.Contains(t, shown, "stand-in", `$ iris team tell inanna "ask team-alpha for the API schema"`, `team-alpha says: "It has GET /orders`,
		"I could not do that: ", "not allowed", "not in allowedTargets", "(the link is cut)", "The app is built",
		"made inanna/retry", "made inanna/build", "to the branch iris/inanna/retry", "A TODO", "A retry.conf",
		"$ iris revoke-key inanna", "revoked", "Ctrl-C")
	page := openedPage(r)

	homes, err := filepath.Glob(filepath.Join(r.Home, "tmp", "iris-demo*", ".iris"))
	if err != nil || len(homes) != 1 {
		t.Fatalf("want one scratch home, got %q, %v", homes, err)
	}
	viewer := &rig.Rig{T: t, Bin: r.Bin, Home: r.Home, Env: append(r.Env[:len(r.Env):len(r.Env)], "IRIS_HOME="+homes[0])}
	var status wire.Overview
	testbed.Eventually(t, "an approval", func() bool { status = viewer.Status(); return status.PendingApprovals == 1 })

	rig.Must(t, demo.Process.Signal(os.Interrupt))
	last, err := io.ReadAll(lines)
	rig.Must(t, err)
	rig.Must(t, demo.Wait())
	rig.Contains(t, string(last), "Cleaned up")
	awaitRemoval(t, page)
	if left, _ := os.ReadDir(filepath.Join(r.Home, "tmp")); len(left) > 0 || rig.Alive(status.Daemon.PID) {
		t.Fatalf("the daemon, or these, are left: %v", left)
	}
	for _, team := range status.Teams {
		for _, c := range team.Conversations {
			if c.PID != 0 && rig.Alive(c.PID) {
				t.Errorf("an agent of %s is left", team.Name)
			}
		}
	}
}
