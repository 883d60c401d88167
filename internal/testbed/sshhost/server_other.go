//go:build !linux

package sshhost

import "syscall"

func serverAttr() *syscall.SysProcAttr { return nil }
