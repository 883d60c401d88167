package apiserver

import (
	"net"

	"golang.org/x/sys/unix"
)

// peerPID returns the process at the other end of a Unix socket, or 0.
func peerPID(c net.Conn) (pid int) {
	withDescriptor(c, func(fd int) { pid, _ = unix.GetsockoptInt(fd, unix.SOL_LOCAL, unix.LOCAL_PEERPID) })
	return pid
}
