package ops

import (
	"context"
	"io"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Outcome is the result of an operation that only has to say what it did.
type Outcome struct {
	Team     string   `json:"team,omitempty"`
	Message  string   `json:"message"`
	Warnings []string `json:"warnings,omitempty"`
}

// Warn implements gate.Warned.
func (o *Outcome) Warn(text string) { o.Warnings = append(o.Warnings, text) }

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

// Download is a result that is not JSON, and is written as it is made.
type Download struct {
	ContentType string
	Filename    string // offered to a browser, if set
	Write       func(context.Context, io.Writer) error
}

// Link is an address to open.
type Link struct {
	URL string `json:"url"`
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
