//go:build linux || darwin

package apiserver

import "net"

func withDescriptor(c net.Conn, use func(fd int)) {
	if unix, ok := c.(*net.UnixConn); ok {
		if raw, err := unix.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { use(int(fd)) })
		}
	}
}
