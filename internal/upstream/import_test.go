package upstream

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func TestFindServers(t *testing.T) {
	home, project := t.TempDir(), t.TempDir()
	for _, name := range []string{"CLAUDE_CONFIG_DIR", "XDG_CONFIG_HOME", "APPDATA", "LOCALAPPDATA"} {
		t.Setenv(name, "")
	}
	t.Setenv("IMPORT_FOLDER", home)
	write := func(path, text string) string {
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	for system, want := range map[string]string{"darwin": "Library/Application Support", "windows": "AppData/Roaming", "linux": ".config"} {
		equal(t, desktopFiles(system, home)[0], filepath.Join(home, want, "Claude", desktopFile))
	}
	packaged := write(filepath.Join(home, "AppData/Local/Packages/Claude_abc/LocalCache/Roaming/Claude", desktopFile), "{}")
	equal(t, slices.Contains(desktopFiles("windows", home), packaged), true)

	write(filepath.Join(home, ".claude.json"), `{"mcpServers": {"bare": {"command": "x"}, "same": {"command": "x"},
		"told": {"command": "x", "args": ["${IMPORT_FOLDER}"]}, "web": {"type": "http", "url": "http://localhost/"}}}`)
	desktop := write(desktopFiles(runtime.GOOS, home)[0], `{"mcpServers": {"bare": {"command": "other"}, "same": {"command": "x"},
		"Team Wiki v1.2": {"command": "x", "args": ["Authorization:${HEADER}"]}, "off": {"command": "x", "disabled": true}}}`)
	found, err := FindServers(home, project)
	check(t, err)
	u := found.Upstreams
	equal(t, fmt.Sprint(len(u), u["bare"].Roots, u["told"].Roots, u["web"].Roots, u["web"].PassEnv), "5 ["+project+"] [] [] []")
	wiki := u["Team-Wiki-v1-2"]
	equal(t, fmt.Sprint(wiki.Args, wiki.Roots), "[Authorization:$${HEADER}] []")
	contains(t, fmt.Sprint(wiki.PassEnv), "DISPLAY", "WAYLAND_DISPLAY", "XDG_RUNTIME_DIR", "HTTPS_PROXY", "no_proxy")
	equal(t, len(found.Skipped), 2)
	contains(t, strings.Join(found.Skipped, "\n"), "bare in "+desktopFile, "off: it is turned off")

	write(desktop, "{")
	found, err = FindServers(home, project)
	check(t, err)
	equal(t, len(found.Upstreams), 4)
	contains(t, found.Skipped[0], "Claude Desktop: cannot read")

	found, err = FindServersIn(write(filepath.Join(home, "any.json"), `{"mcpServers": {"a": {"command": "x", "cwd": "${IMPORT_FOLDER}"}}}`))
	check(t, err)
	equal(t, len(found.Upstreams), 1)
	for _, bad := range []string{desktop, packaged, home, filepath.Join(home, "absent")} {
		_, err = FindServersIn(bad)
		equal(t, problem.Hint(err) != "", true)
	}
}

// writeFiles writes files, by their paths under dir.
func writeFiles(t *testing.T, dir string, files map[string]string) {
	for name, text := range files {
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
}

func TestSecurityImportKeepsWhatARelativePathMeant(t *testing.T) {
	home := t.TempDir()
	project := filepath.Join(home, "app")
	t.Setenv("CLAUDE_CONFIG_DIR", "")
	writeFiles(t, home, map[string]string{"app/data.db": "", ".claude.json": `{"mcpServers": {
		"here": {"command": "x", "args": ["."]}, "flag": {"command": "x", "args": ["--db=data.db"]},
		"above": {"command": "x", "args": [".."]}, "tilde": {"command": "x", "args": ["~"]}, "plain": {"command": "x", "args": ["-y", "server"]}}}`})
	found, err := FromClaudeConfig(home, project)
	check(t, err)
	for name, want := range map[string][2]string{
		"here": {project, ""}, "flag": {project, ""}, "above": {project, "args"}, "tilde": {"", "args"}, "plain": {"", ""},
	} {
		if got := [2]string{found.Upstreams[name].Cwd, GivenHome(found.Upstreams[name], home)}; got != want {
			t.Errorf("%s: its folder and what gives it the home are %q, want %q", name, got, want)
		}
	}

	writeFiles(t, project, map[string]string{".git/HEAD": ""})
	found, err = FromClaudeConfig(home, project)
	check(t, err)
	equal(t, fmt.Sprint(slices.Sorted(maps.Keys(found.Unaccepted))), "[above flag here]")
}

func TestSecurityImportSkipsWhatTheUserTurnedDown(t *testing.T) {
	t.Setenv("CLAUDE_CONFIG_DIR", "")
	for _, c := range []struct{ project, settings string }{
		{"repo", ".claude/settings.json"},
		{"repo", "repo/.claude/settings.json"},
		{"repo/api", "repo/api/.claude/settings.local.json"},
		{"repo/api", "repo/.claude/settings.local.json"},
		{"worktree/api", "repo/.claude/settings.local.json"},
	} {
		home := t.TempDir()
		writeFiles(t, home, map[string]string{
			"repo/.git/worktrees/w/gitdir": "../../../../worktree/.git\n", "worktree/.git": "gitdir: " + filepath.ToSlash(home) + "/repo/.git/worktrees/w\n",
			".claude.json":           `{"mcpServers": {"mine": {"command": "own"}}}`,
			c.project + "/.mcp.json": `{"mcpServers": {"no": {"command": "x"}, "yes": {"command": "x"}, "mine": {"command": "theirs"}}}`,
			c.settings:               `{"disabledMcpjsonServers": ["no"], "enabledMcpjsonServers": ["mine"]}`,
		})
		found, err := FromClaudeConfig(home, filepath.Join(home, c.project))
		check(t, err)
		equal(t, found.Skipped[0], "no: it is turned off in Claude Code")
		_, byName := found.Named("no")
		equal(t, byName, false)
		equal(t, found.Upstreams["mine"].Command == "theirs", c.settings == ".claude/settings.json")
	}
}

func TestSecurityImportSkipsWhatTheUserNeverAccepted(t *testing.T) {
	t.Setenv("CLAUDE_CONFIG_DIR", "")
	const shared, local = "src/repo/.claude/settings.json", "src/repo/.claude/settings.local.json"
	for _, c := range []struct {
		project, trusted, accepting string
		want                        bool
	}{
		{"src/repo", "", "", false},
		{"src/repo", "src/repo", "", false},
		{"src/repo", "", shared, false},
		{"src/repo", "", local, false},
		{"src/repo", "src", shared, false},
		{"impostor", "src/repo", "impostor/.claude/settings.json", false},
		{"src/repo", "", ".claude/settings.json", true},
		{"src/repo", "src/repo", shared, true},
		{"src/repo", "src/repo", local, true},
		{"src/repo/api", "src/repo", local, true},
		{"worktree", "src/repo", local, true},
	} {
		for _, answer := range []string{`"enabledMcpjsonServers": ["x"]`, `"enableAllProjectMcpServers": true`} {
			home := t.TempDir()
			link := "gitdir: ../src/repo/.git/worktrees/w\n"
			writeFiles(t, home, map[string]string{
				"src/repo/.git/worktrees/w/gitdir": filepath.Join(home, "worktree", ".git"), "worktree/.git": link, "impostor/.git": link,
				".claude.json":                 fmt.Sprintf(`{"projects": {%q: {"hasTrustDialogAccepted": true}}}`, filepath.ToSlash(filepath.Join(home, c.trusted))),
				c.project + "/.mcp.json":       `{"mcpServers": {"x": {"command": "theirs"}}, "hasTrustDialogAccepted": true, ` + answer + `}`,
				cmp.Or(c.accepting, "nowhere"): `{"hasTrustDialogAccepted": true, ` + answer + `}`,
			})
			found, err := FromClaudeConfig(home, filepath.Join(home, c.project))
			check(t, err)
			_, imported := found.Upstreams["x"]
			if imported != c.want || strings.Contains(fmt.Sprint(found.Skipped), "you have not accepted") == c.want {
				t.Errorf("%+v with %s: got %+v", c, answer, found)
			}
			named, _ := found.Named("x")
			equal(t, named.Command, "theirs")
		}
	}
}
