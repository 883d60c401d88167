package ops

import (
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// orEmpty keeps a list from being null in JSON.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// textIf returns text if the condition holds, and otherwise "".
func textIf(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// withHint puts an error and its remedy on one line, for a warning.
func withHint(err error) string {
	if hint := problem.Hint(err); hint != "" {
		return err.Error() + "; " + hint
	}
	return err.Error()
}
