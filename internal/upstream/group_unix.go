//go:build unix

package upstream

import (
	"os/exec"
	"syscall"
)

// group is a process and its descendants: here, a process group's id.
type group int

// startGroup gives the process a session of its own, which also keeps it from
// the terminal of a daemon that runs in the foreground.
func startGroup(cmd *exec.Cmd) (group, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	dieWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	return group(cmd.Process.Pid), nil
}

func (g group) terminate() { _ = syscall.Kill(-int(g), syscall.SIGTERM) }
func (g group) kill()      { _ = syscall.Kill(-int(g), syscall.SIGKILL) }
