package transfer

import (
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Size writes a number of bytes for a person. A megabyte is 2^20 bytes, as in the limits.
func Size(bytes int64) string {
	if bytes < 1<<10 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/(1<<10), "KMGTPE"
	for ; value >= 1<<10; units = units[1:] {
		value /= 1 << 10
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0") + " " + units[:1] + "B"
}

// CheckSize refuses a file that is over the limit.
func CheckSize(limit int64, name string, size int64) error {
	if size <= limit {
		return nil
	}
	return problem.New(problem.TooLarge, "%s is larger than %s, which is settings.limits.fileBytes", name, Size(limit)).
		WithHint(`compress or split it, or raise the limit with "iris config edit"`)
}

// CheckCount refuses more files than one message or one reply may have.
func CheckCount(limit, count int) error {
	if count <= limit {
		return nil
	}
	return problem.New(problem.TooLarge, "a message or a reply may have %d files, which is settings.limits.filesPerMessage; pack them into one", limit)
}
