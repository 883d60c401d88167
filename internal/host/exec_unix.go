//go:build !windows

package host

import (
	"os/exec"
	"syscall"
)

// Shell returns the command that runs a POSIX script on this machine.
func Shell(script string) (*exec.Cmd, error) { return exec.Command("/bin/sh", "-c", script), nil }

// Detach gives cmd a session of its own, away from the terminal's signals.
func Detach(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }
