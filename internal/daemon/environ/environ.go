// Package environ finds the user's own environment from inside a program that
// Claude Code has started.
//
// Claude adds the "env" of its settings to the environment of every MCP server
// and shell command. A daemon that inherited that would hand one project's
// tokens, gateway and model to every local team, for weeks.
package environ

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// underClaude is set for every program that Claude Code starts.
	underClaude      = "CLAUDECODE"
	projectVariable  = "CLAUDE_PROJECT_DIR"
	maxAncestors     = 64
	maxSettingsBytes = 4 << 20
)

// Own returns this process's environment without what a Claude above it added.
func Own() []string {
	dir, _ := os.Getwd()
	return own(os.Environ(), dir, os.Getppid(), inspect)
}

// own is Own with its inputs as arguments. inspect returns a process's parent and
// the environment that it was started with, or nil if the system does not tell.
func own(env []string, dir string, pid int, inspect func(pid int) (parent int, env []string)) []string {
	if lookup(env, underClaude) != "" {
		// The first ancestor without the variable is Claude, as the user started it.
		for range maxAncestors {
			parent, started := inspect(pid)
			if started == nil || lookup(started, "HOME") != lookup(env, "HOME") {
				break
			}
			if lookup(started, underClaude) == "" {
				return started
			}
			pid = parent
		}
	}
	// Failing that, leave out whatever a project's settings could have put there.
	added := projectEnv(dir, lookup(env, projectVariable))
	return slices.DeleteFunc(slices.Clone(env), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return added[entry] || name == underClaude || name == projectVariable ||
			strings.HasPrefix(name, "CLAUDE_CODE_MESSAGING_") || name == "CLAUDE_CODE_SESSION_ID"
	})
}

func lookup(env []string, name string) string {
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

// projectEnv returns each NAME=value that is set by Claude's settings in the
// folders, or in those above them. The user's own settings don't count: they
// apply to every local team anyway.
func projectEnv(dirs ...string) map[string]bool {
	home, _ := os.UserHomeDir()
	entries := map[string]bool{}
	for _, dir := range dirs {
		for ; dir != home && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			for _, file := range []string{"settings.json", "settings.local.json"} {
				for name, value := range settingsEnv(filepath.Join(dir, ".claude", file)) {
					text := string(value) // a number or a boolean stands as it is written
					_ = json.Unmarshal(value, &text)
					entries[name+"="+text] = true
				}
			}
		}
	}
	return entries
}

// settingsEnv returns nothing for a file that Claude could not have used either.
func settingsEnv(path string) map[string]json.RawMessage {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()
	data, _ := io.ReadAll(io.LimitReader(f, maxSettingsBytes))
	var settings struct {
		Env map[string]json.RawMessage `json:"env"`
	}
	_ = json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &settings)
	return settings.Env
}
