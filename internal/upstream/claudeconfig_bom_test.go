package upstream

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestClaudesFilesMayHaveABOMAndBadBytesAreNamed(t *testing.T) {
	home, project := t.TempDir(), t.TempDir()
	t.Setenv("CLAUDE_CONFIG_DIR", "")
	check(t, os.WriteFile(filepath.Join(home, ".claude.json"), []byte("\ufeff"+`{"mcpServers": {"own": {"command": "x"}}}`), 0o600))
	check(t, os.WriteFile(filepath.Join(project, ".mcp.json"),
		[]byte("\ufeff"+`{"mcpServers": {"good": {"command": "x"}, "latin": {"command": "caf`+"\xe9"+`"}}}`), 0o600))
	found, err := FromClaudeConfig(home, project)
	check(t, err)
	equal(t, len(found.Upstreams), 1)
	equal(t, len(found.Unaccepted), 1)
	contains(t, strings.Join(found.Skipped, "\n"), "latin: its entry is not UTF-8")
}
