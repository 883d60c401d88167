package host

import "context"

// InWorktree is project.Folder.InWorktree, for a folder on a team's host. It connects if need be.
func (h *Hosts) InWorktree(ctx context.Context, name, folder, worktree string) (string, error) {
	run := func(ctx context.Context, text string, limit int) (string, error) {
		out, err := h.RunInFolder(ctx, name, folder, text, limit)
		return string(out), err
	}
	return h.project(name, folder, run).InWorktree(ctx, worktree)
}
