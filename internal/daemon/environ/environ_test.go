package environ

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityNothingIsBorrowedFromClaude(t *testing.T) {
	project := t.TempDir()
	for name, text := range map[string]string{
		".claude/settings.json":       "\ufeff" + `{"env":{"MODEL":"theirs","RETRIES":3}}`,
		".claude/settings.local.json": `{"env":{"TOKEN":"secret"}}`,
		"src/.claude/settings.json":   `not JSON`,
	} {
		path := filepath.Join(project, name)
		testbed.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		testbed.Must(t, os.WriteFile(path, []byte(text), 0o600))
	}
	const user, lent = "HOME=/h MODEL=mine", "HOME=/h MODEL=theirs TOKEN=secret RETRIES=3 CLAUDECODE=1"
	for name, c := range map[string]struct {
		env       string
		ancestors []string
		want      string
	}{
		"from a terminal":                {user, []string{"HOME=/h"}, user},
		"as Claude's server":             {lent, []string{user, "HOME=/h"}, user},
		"from a nested Claude's shell":   {lent, []string{lent, lent, user}, user},
		"where the system does not tell": {lent, nil, "HOME=/h"},
		"under another account":          {lent, []string{"HOME=/root KEY=roots"}, "HOME=/h"},
		"with no sign of Claude":         {user + " TOKEN=secret", nil, user},
	} {
		got := own(strings.Fields(c.env), filepath.Join(project, "src"), 0, func(pid int) (int, []string) {
			if pid >= len(c.ancestors) {
				return 0, nil
			}
			return pid + 1, strings.Fields(c.ancestors[pid])
		})
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
