package files

import (
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/filename"
)

// unusedName returns a name that none of the files has, even on a disk that ignores case.
func unusedName(name string, others []File) string {
	for n := 1; ; n++ {
		choice := filename.Numbered(name, n)
		if !slices.ContainsFunc(others, func(f File) bool { return strings.EqualFold(f.Name, choice) }) {
			return choice
		}
	}
}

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
