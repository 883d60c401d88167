package environ

import (
	"encoding/binary"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// The kernel gives the number of arguments, the program's path, padding, the
// arguments and then the environment, each string ending in a zero byte.
func inspect(pid int) (parent int, env []string) {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return 0, nil
	}
	block, err := unix.SysctlRaw("kern.procargs2", pid)
	if err != nil || len(block) < 4 {
		return 0, nil
	}
	_, rest, _ := strings.Cut(string(block[4:]), "\x00")
	words := strings.Split(strings.TrimLeft(rest, "\x00"), "\x00")
	words = words[min(len(words), int(binary.NativeEndian.Uint32(block))):]
	end := slices.IndexFunc(words, func(word string) bool { return word == "" || strings.HasPrefix(word, "ptr_munge=") })
	if end <= 0 {
		return 0, nil
	}
	return int(info.Eproc.Ppid), words[:end]
}
