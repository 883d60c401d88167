//go:build unix && !linux

package checkout

import (
	"context"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// memoryOf returns the bytes that a process holds.
func memoryOf(pid int) int64 {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	out, _ := exec.CommandContext(ctx, "/bin/ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output() // it may have ended
	kilobytes, _ := strconv.ParseInt(strings.TrimSpace(string(out)), 10, 64)
	return kilobytes << 10
}
