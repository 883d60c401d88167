package claude

import (
	"encoding/json"
	"strings"
)

const (
	enterWorktreeTool = "EnterWorktree"
	exitWorktreeTool  = "ExitWorktree"
	maxFolder         = 4096
)

// MovesSession reports whether a tool changes the folder that a session works in. A "cd"
// in Bash does not: it changes only where relative paths start.
func MovesSession(tool string) bool { return tool == enterWorktreeTool || tool == exitWorktreeTool }

// WorktreeAfter reads the ToolResult of a call that MovesSession. It returns the top of
// the worktree that the session is now in, or "" if that is back where it was started.
func WorktreeAfter(tool string, result Event) (worktree string, moved bool) {
	if result.IsError {
		return "", false
	}
	if tool == exitWorktreeTool {
		return "", true
	}
	var entered struct{ WorktreePath string }
	_ = json.Unmarshal(result.Data, &entered) // nonsense names no folder
	worktree = folderOf(entered.WorktreePath)
	return worktree, worktree != ""
}

// InOwnWorktree reports whether a folder is in one of the worktrees that Claude makes.
func InOwnWorktree(folder string) bool {
	return strings.Contains(strings.ReplaceAll(folder, `\`, "/"), "/.claude/worktrees/")
}

// folderOf returns "" for text that can't be a path.
func folderOf(text string) string {
	if len(text) > maxFolder || strings.ContainsRune(text, 0) {
		return ""
	}
	return text
}
