package jobs

import (
	"regexp"
	"strings"

	"github.com/iris-teams/iris/internal/base/filename"
	"github.com/iris-teams/iris/internal/base/problem"
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// ValidName returns why the user can't give a job that name, or nil. A name must do as a
// branch, as a folder on any system, and as a word in a shell.
func ValidName(name string) error {
	refusal := problem.New(problem.Invalid, "%.80q cannot name a job", name)
	lower := strings.ToLower(name)
	switch {
	case !namePattern.MatchString(name):
		return refusal.WithHint(`use up to 64 letters, digits, ".", "_" and "-", starting with a letter or digit`)
	case strings.Contains(name, "..") || strings.HasSuffix(name, ".") || strings.HasSuffix(lower, ".lock"):
		return refusal.WithHint(`git takes no branch that has "..", or that ends in "." or ".lock"`)
	case filename.Safe(name) != name:
		return refusal.WithHint("Windows keeps that name for a device")
	case strings.HasPrefix(lower, "fresh-"):
		return refusal.WithHint(`names that start with "fresh-" are for "iris tell --fresh"`)
	}
	return nil
}
