package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
)

// The scripts have one command besides testscript's own: "iris STATUS ARG...",
// which runs iris and requires that exit status.
func TestCommandLine(t *testing.T) {
	t.Parallel()
	scripts, err := filepath.Glob("testdata/cli/*.txtar")
	rig.Must(t, err)
	for _, script := range scripts {
		t.Run(filepath.Base(script), func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			testscript.Run(t, testscript.Params{
				Files: []string{script},
				Setup: func(env *testscript.Env) error {
					env.Vars = append(env.Vars, "CLAUDE="+r.Claude, "CONFIG="+r.ConfigPath())
					return nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){"iris": func(ts *testscript.TestScript, _ bool, args []string) {
					out := r.Try(args[1:]...)
					_, _ = ts.Stdout().Write([]byte(out.Stdout))
					_, _ = ts.Stderr().Write([]byte(out.Stderr))
					if strconv.Itoa(out.Code) != args[0] {
						ts.Fatalf("exit status %d", out.Code)
					}
				}},
			})
		})
	}
}

func TestLogsFollowAcrossARestart(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	r.Run("daemon", "start")
	term := r.Terminal("logs", "-f")
	term.Expect("daemon started")
	r.Tell("alpha", "some private words")
	r.Run("daemon", "stop")
	r.Run("daemon", "start")
	term.Expect("awake", "team=team-alpha", "daemon stopped", "daemon started")
	term.Type("\x03")
	screen, code := term.Wait()
	rig.Lacks(t, screen, "private words")
	rig.Equal(r, "the exit status", code, 0)
}

func TestInterruptedTellSaysWhatGoesOn(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha")
	var stderr strings.Builder
	tell := r.Command(t.Context(), "team", "tell", "alpha", ":hold turn")
	tell.Stderr = &stderr
	rig.Must(t, tell.Start())
	r.Reaches("turn", 1)
	r.Signal(tell.Process.Pid, os.Interrupt)
	_ = tell.Wait()
	rig.Contains(t, stderr.String(), "the message runs on", "iris team cancel alpha")
	rig.Equal(r, "the busy processes", r.Team("alpha").Busy, 1)

	// One that loses the daemon keeps waiting, and must not send its message again.
	waiting := r.Start("team", "tell", "alpha", "only once")
	testbed.Eventually(t, "the message to be queued", func() bool { return r.Team("alpha").Queued == 1 })
	r.Crash()
	r.Model.Release("turn")
	rig.Contains(t, (<-waiting).String(), "exit 0", "echo: only once", "the daemon has crashed")
	rig.Equal(r, "the history", r.Tell("alpha", ":recall"), ":hold turn\nonly once")
}

func TestAQueuedMessageSaysWhyAndHoldsUpRemoval(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Local("team-alpha", rig.M{"claudePath": r.Home + "/missing"})
	id := r.Run("team", "tell", "alpha", "hello", "--persist", "--async")
	testbed.Eventually(t, "the cause to be given", func() bool {
		said := r.Fail("team", "result", id, "--timeout", "1ms")
		return strings.Contains(said, "still queued") && strings.Contains(said, "missing was not found")
	})
	rig.Contains(t, r.Fail("team", "remove", "alpha"), "iris team remove --force team-alpha")
	rig.Contains(t, r.ReadFile(".iris/config.yaml"), "team-alpha")
	r.Run("team", "remove", "alpha", "--force")
	rig.Lacks(t, r.ReadFile(".iris/config.yaml"), "team-alpha")
}

func TestACommandForAnotherConfigChangesNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	dir := r.Local("team-alpha")
	r.Run("team", "wake", "alpha")
	r.Env = append(r.Env, "IRIS_CONFIG_PATH="+r.WriteFile("other.yaml", ""))
	rig.Contains(t, r.Fail("team", "add", "gamma", "--path", dir), "the running daemon reads", "iris daemon stop")
	rig.Lacks(t, r.ReadFile(".iris/config.yaml")+r.ReadFile("other.yaml"), "gamma")
	rig.Contains(t, r.Try("revoke-key", "alpha").String(), "exit 0", "warning: the running daemon reads")
	rig.Contains(t, r.Try("mcp").Stderr, "warning: the running daemon reads")

	link := filepath.Join(r.Home, "link.yaml")
	rig.Must(t, os.Symlink(r.ConfigPath(), link))
	r.Env = append(r.Env, "IRIS_CONFIG_PATH="+link)
	r.Run("team", "add", "gamma", "--path", dir)
}
