package files

import (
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
