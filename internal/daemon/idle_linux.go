package daemon

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// releaseCode unmaps the program's own read-only pages, most of which only
// start-up has touched. They stay in the page cache, and come back on use.
func releaseCode() {
	self, err := os.Readlink("/proc/self/exe")
	if err != nil {
		return
	}
	table, _ := os.ReadFile("/proc/self/smaps")
	var start, end uintptr
	for line := range strings.Lines(string(table)) {
		switch fields := strings.Fields(line); {
		case len(fields) > 5 && strings.HasSuffix(line, " "+self+"\n") && !strings.Contains(fields[1], "w"):
			_, _ = fmt.Sscanf(fields[0], "%x-%x", &start, &end)
		case len(fields) > 1 && fields[0] == "Anonymous:":
			// A mapping with pages of its own, such as relocations or breakpoints, can't be read back.
			if fields[1] == "0" && end > start {
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
			}
			start, end = 0, 0
		}
	}
}
