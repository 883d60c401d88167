//go:build !windows

package main

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// pipeHasData asks how many bytes wait in a pipe, without reading any.
func pipeHasData(f *os.File) bool {
	request := uint(0x4004667f) // FIONREAD on macOS and the BSDs
	if runtime.GOOS == "linux" {
		request = 0x541b
	}
	n, err := unix.IoctlGetInt(int(f.Fd()), request)
	return err == nil && n > 0
}
