package lineage

import (
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func inspect(pid int) (p process, running bool) {
	if pid <= 0 { // the kernel is its own parent
		return process{}, false
	}
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return process{}, false
	}
	started := time.Unix(info.Proc.P_starttime.Sec, 0).UTC().Format(time.ANSIC) // as "ps -o lstart" has it
	return process{parent: int(info.Eproc.Ppid), stamp: strings.ReplaceAll(started, " ", "")}, true
}
