//go:build unix

package script

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestOnlyAMachineThatCanTellSaysThatAProcessIsGone(t *testing.T) {
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		home := t.TempDir()
		run := func(text string) string {
			cmd := exec.CommandContext(t.Context(), shell, append(flags, "-c", Plainly(text))...)
			cmd.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH")}
			out, _ := cmd.Output()
			return strings.TrimSpace(string(out))
		}
		here := run(machineFunc + `machine; echo "$machine"`)
		name, _, _ := strings.Cut(here, "+")
		kept := filepath.Join(home, ".local/state/iris/unread")

		for i, c := range []struct {
			machine string
			left    string // under kept
			want    string
		}{
			{here, "", Gone},
			{"", "", Gone},
			{"other+1", "", Elsewhere + " " + name},
			{name + "+another-id", "", Elsewhere + " " + name},
			{"other+1", "out", Elsewhere + " " + name}, // its folder is still being copied
			{"other+1", "moved", Gone},
		} {
			h := Handle{PID: os.Getpid(), group: 1 << 30, machine: c.machine, stamp: "another boot", Dir: fmt.Sprint(home, "/iris.", i)}
			if c.left != "" {
				folder := filepath.Join(kept, filepath.Base(h.Dir))
				testbed.Must(t, os.MkdirAll(folder, 0o700))
				testbed.Must(t, os.WriteFile(filepath.Join(folder, c.left), nil, 0o600))
			}
			if got := run(h.Reap()); got != c.want {
				t.Errorf("%+v: it printed %q", c, got)
			}
		}

		// A machine that has been renamed still knows its own process.
		sleeper := exec.Command("sleep", "600")
		sleeper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		testbed.Must(t, sleeper.Start())
		t.Cleanup(func() { _ = sleeper.Process.Kill() })
		ended := make(chan error, 1)
		go func() { ended <- sleeper.Wait() }()
		pid := sleeper.Process.Pid
		h := Handle{PID: pid, group: pid, machine: "former-name+1", stamp: run(stampFunc + fmt.Sprint("stamp ", pid))}
		if got := run(h.Reap()); got != Gone {
			t.Fatalf("it printed %q", got)
		}
		if err := <-ended; err == nil {
			t.Error("the process was not signalled")
		}
	})
}
