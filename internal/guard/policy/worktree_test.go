package policy

import (
	"context"
	"errors"
	"strings"
)

// InWorktree takes the folders in /trees for the repository's worktrees.
func (*neighbours) InWorktree(_ context.Context, _, _, worktree string) (string, error) {
	if !strings.HasPrefix(worktree, "/trees/") {
		return "", errors.New("not a worktree")
	}
	return worktree, nil
}
