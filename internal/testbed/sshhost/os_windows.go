package sshhost

import (
	"os"
	"syscall"
)

func ownSession() *syscall.SysProcAttr { return nil }

func freeze(*os.Process) {}

func killGroup(leader *os.Process) { _ = leader.Kill() }
