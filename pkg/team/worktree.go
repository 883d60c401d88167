package team

import "github.com/iris-teams/iris/internal/claude"

// A Claude may move its session into a git worktree, and is there again when it is
// resumed. This file keeps track of what it says of that. It all needs m.mu.

const maxMoves = 8 // calls that have no result yet

// noteMove takes in a step of the session's own. A subagent's move is only its own.
func (c *conversation) noteMove(e claude.Event) {
	w := &c.process.Work
	switch e.Kind {
	case claude.ToolCall:
		if !claude.MovesSession(e.Tool.Name) || len(w.Moving) >= maxMoves {
			return
		}
		if w.Moving == nil {
			w.Moving = map[string]string{}
		}
		w.Moving[e.Tool.ID] = e.Tool.Name
	case claude.ToolResult:
		tool, ok := w.Moving[e.Tool.ID]
		if !ok {
			return
		}
		delete(w.Moving, e.Tool.ID)
		if worktree, moved := claude.WorktreeAfter(tool, e); moved {
			c.session.remains.Worktree = worktree
		}
	}
}

// noteTurnFolder takes in where a turn begins. That tells where the session is only at a
// process's first turn, since a "cd" changes it later. The worktree may have gone since the
// last process, or the session may have moved in a terminal, where iris does not hear it.
func (c *conversation) noteTurnFolder(folder string) {
	w := &c.process.Work
	if w.Located || folder == "" {
		return
	}
	w.Located = true
	worktree := &c.session.remains.Worktree
	switch {
	case folder == *worktree:
	case claude.InOwnWorktree(folder) && !claude.InOwnWorktree(c.process.Folder):
		*worktree = folder
	default:
		*worktree = ""
	}
}

// Worktree returns the git worktree that a conversation's Claude has said it works in,
// or "" if it works in the conversation's folder. That is its host's word.
func (m *Manager) Worktree(id ID) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.conversations[id]; c != nil {
		return c.session.remains.Worktree
	}
	return ""
}
