//go:build unix && !linux

package upstream

import "syscall"

// dieWithParent has no means here. If the daemon is killed, a server learns of
// it from the end of its input.
func dieWithParent(*syscall.SysProcAttr) {}
