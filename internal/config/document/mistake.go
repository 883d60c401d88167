package document

import (
	"fmt"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Mistake is a reason to refuse a file. Its line is 0 when it has none.
type Mistake struct {
	Line        int
	Cause, Hint string
}

// MistakeAt returns a Mistake whose cause is formatted as by fmt.Sprintf.
func MistakeAt(line int, hint, format string, args ...any) *Mistake {
	return &Mistake{line, fmt.Sprintf(format, args...), hint}
}

func tooDeep(line int) *Mistake {
	return MistakeAt(line, "check the brackets and the indentation", "values are nested more than %d deep", maxNesting)
}

// In makes the error that reports f for the file at path.
func (f *Mistake) In(path string) error {
	where := filepath.Base(path)
	if f.Line > 0 {
		where = fmt.Sprintf("%s:%d", where, f.Line)
	}
	return problem.New(problem.Invalid, "%s: %s", where, f.Cause).WithHint("%s", f.Hint)
}
