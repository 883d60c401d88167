//go:build !windows

package terminal

import (
	"os"

	"golang.org/x/sys/unix"
)

// keyboardPath opens the terminal that controls this process.
const keyboardPath = "/dev/tty"

// inForeground reports whether this process may read a terminal. A background
// job that tried would be stopped.
func inForeground(f *os.File) bool {
	group, err := unix.IoctlGetInt(int(f.Fd()), unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0)
	return err != nil || group == own
}
