package project

import (
	"context"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/script"
)

const worktreeTimeout = 30 * time.Second

// InWorktree returns the folder's counterpart in a git worktree that its Claude says it
// has entered. Run must start in the folder. The error is a Conflict if the worktree has
// gone, is not of the folder's repository, or has no such counterpart.
func (f Folder) InWorktree(ctx context.Context, worktree string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, worktreeTimeout)
	defer cancel()
	out, err := f.Run(ctx, script.Functions("worktree")+"same_place_in "+script.Quote(worktree), script.MaxOutput)
	if err != nil {
		return "", problem.Private(problem.Failed, "cannot find the worktree that the Claude of %s has entered: %w", f.Team, err)
	}
	word, folder, _ := strings.Cut(strings.TrimSuffix(out, "\n"), " ")
	why := "is not a linked worktree of the team's repository"
	switch {
	case word == "iris-folder" && folder != "" && !strings.ContainsRune(folder, 0):
		return folder, nil
	case word == "iris-gone":
		why = "no longer exists"
	case word == "iris-lacking":
		why = "does not have the team's folder"
	}
	return "", problem.New(problem.Conflict, "the worktree that the Claude of %s has entered %s", f.Team, why).
		WithHint("have Claude leave it, with ExitWorktree")
}
