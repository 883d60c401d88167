package sshhost

import "syscall"

// serverAttr ends a server with the test binary, even if that crashes.
func serverAttr() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
