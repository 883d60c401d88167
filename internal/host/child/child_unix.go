//go:build !windows

package child

import (
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// Shell returns the command that runs a POSIX script on this machine.
func Shell(script string) (*exec.Cmd, error) { return exec.Command("/bin/sh", "-c", script), nil }

// Detach gives cmd a session of its own, away from the terminal's signals.
func Detach(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }

// WithholdDescriptors keeps the files that this process inherited, beyond the
// standard three, from its children. A caller's lock or pipe must not live on in
// the daemon, nor reach a team.
func WithholdDescriptors() {
	dir, err := os.Open("/dev/fd")
	if err != nil {
		return
	}
	defer func() { _ = dir.Close() }()
	names, _ := dir.Readdirnames(0) // not ReadDir, whose stat of each can fail here on macOS
	for _, name := range names {
		if fd, err := strconv.Atoi(name); err == nil && fd > 2 {
			syscall.CloseOnExec(fd)
		}
	}
}
