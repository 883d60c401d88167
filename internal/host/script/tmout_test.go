//go:build unix

package script

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
)

// TMOUT is a time limit for bash's "read". It must end neither the wait for the go-ahead,
// nor an attached session, nor Claude's input.
func TestALaunchOutwaitsTMOUT(t *testing.T) {
	const pastTMOUT = 1300 * time.Millisecond
	for name, c := range map[string]struct {
		flags   []string
		account string
		team    map[string]string
	}{
		"exported by the account": {flags: []string{"--posix"}, account: "TMOUT=1"},
		"in the team's env":       {flags: []string{"--posix"}, account: "NOTHING=", team: map[string]string{"TMOUT": "1"}},
		// Only a bash that does not know itself as sh, such as one behind a wrapper, reads this file.
		"read-only": {account: "BASH_ENV=./profile"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home := t.TempDir()
			testbed.Must(t, os.WriteFile(filepath.Join(home, "profile"), []byte("declare -rx TMOUT=1\n"), 0o600))
			testbed.Must(t, os.WriteFile(filepath.Join(home, "claude"), []byte("#!/bin/sh\nexec cat\n"), 0o700))
			team := config.Team{ClaudePath: home + "/claude", Env: c.team, DetachTimeout: config.Duration(time.Hour), IdleTimeout: config.Duration(time.Hour)}
			launch := Launch{Workplace: Workplace{Team: team, Folder: home}}
			shell := exec.Command(testbed.Need(t, "bash"), append(c.flags, "-c", launch.Script())...)
			shell.Dir = home
			shell.Env = []string{"HOME=" + home, "TMPDIR=" + home, "PATH=" + os.Getenv("PATH"), c.account}
			shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
			stdin, err := shell.StdinPipe()
			testbed.Must(t, err)
			stdout, err := shell.StdoutPipe()
			testbed.Must(t, err)
			testbed.Must(t, shell.Start())
			t.Cleanup(func() {
				_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
				_ = shell.Wait()
			})
			testbed.Must(t, stdout.(*os.File).SetReadDeadline(time.Now().Add(testbed.Patience)))
			awaitLine := func(prefix string) {
				t.Helper()
				if line := ReadLine(stdout); !strings.HasPrefix(line, prefix) {
					t.Fatalf("want %q, got %q", prefix, line)
				}
			}

			awaitLine(Started)
			awaitLine("") // the version
			time.Sleep(pastTMOUT)
			_, _ = io.WriteString(stdin, "\n")
			awaitLine(Attached)
			awaitLine("iris-spool")
			time.Sleep(pastTMOUT)
			_, _ = io.WriteString(stdin, "still here\t\n")
			awaitLine("still here")
		})
	}
}
