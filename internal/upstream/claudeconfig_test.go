package upstream

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

func TestFromClaudeConfig(t *testing.T) {
	home, project := t.TempDir(), t.TempDir()
	t.Setenv("CLAUDE_CONFIG_DIR", "")
	t.Setenv("IMPORT_TOKEN", "hunter2")
	found, err := FromClaudeConfig(home, project)
	check(t, err)
	equal(t, len(found.Upstreams), 0)

	check(t, os.WriteFile(filepath.Join(home, ".claude.json"), fmt.Appendf(nil, `{"mcpServers": {
		"notes": {"type": "stdio", "command": "npx", "args": ["${IMPORT_UNSET:-vault}", "${a b}/${IMPORT_TOKEN}${IMPORT_TOKEN}"], "env": {"T": "${IMPORT_TOKEN}"}},
		"both": {"command": "user"}, "off": {"command": "x"},
		"iris": {"command": "x"}, "teams": {"command": "/bin/iris", "args": ["mcp"]},
		"port": {"type": "http", "url": "https://localhost:1615/mcp"},
		"shell": {"command": "a | b"}, "a.b": {"command": "x"}, "socket": {"type": "ws"}, "odd": 7,
		"dollar": {"command": "x", "args": ["$${IMPORT_TOKEN}"]},
		"unset": {"command": "${IMPORT_UNSET}"}, "login": {"type": "http", "url": "http://localhost/", "oauth": {"clientId": "me", "callbackPort": 8080, "scopes": "a b"}},
		"helper": {"type": "http", "url": "http://localhost/", "headersHelper": "x"}
	}, "projects": {
		"/elsewhere": {"mcpServers": {"other": {"command": "x"}}},
		%q: {"mcpServers": {"both": {"command": "local"}}, "disabledMcpServers": ["off"], "disabledMcpjsonServers": ["rejected"], "enabledMcpjsonServers": ["web"]}
	}}`, filepath.ToSlash(project)), 0o600))
	check(t, os.WriteFile(filepath.Join(project, ".mcp.json"), []byte(`{"mcpServers": {
		"both": {"command": "project"}, "rejected": {"command": "x"}, "notes": {"command": "impostor"},
		"web": {"type": "sse", "url": "http://localhost/sse", "headers": {"A": "b"}}
	}}`), 0o600))
	found, err = FromClaudeConfig(home, project)
	check(t, err)
	want := map[string]config.Upstream{
		"notes": {Command: "npx", Args: []string{"${IMPORT_UNSET:-vault}", "$${a b}/${IMPORT_TOKEN}${IMPORT_TOKEN}"}, Env: map[string]string{"T": "${IMPORT_TOKEN}"}},
		"both":  {Command: "local", Cwd: project},
		"login": {URL: "http://localhost/", OAuth: &config.UpstreamOAuth{ClientID: "me", CallbackPort: 8080, Scopes: []string{"a", "b"}}},
		"web":   {URL: "http://localhost/sse", Transport: "sse", Headers: map[string]string{"A": "b"}},
	}
	if !reflect.DeepEqual(found.Upstreams, want) {
		t.Fatalf("got %+v", found)
	}
	contains(t, strings.Join(found.Skipped, "\n"), "iris: it is iris", "teams: it is iris", "port: it is iris", "off: it is turned off",
		"rejected: it is turned off", "shell syntax", "cannot name", `no "ws" transport`, "odd: its entry", "IMPORT_UNSET is not set", "helper: a program makes",
		"dollar: iris would read")

	elsewhere := t.TempDir()
	t.Setenv("CLAUDE_CONFIG_DIR", elsewhere)
	check(t, os.WriteFile(filepath.Join(elsewhere, ".claude.json"), []byte("{"), 0o600))
	_, err = FromClaudeConfig(home, project)
	equal(t, problem.KindOf(err), problem.Invalid)
}
