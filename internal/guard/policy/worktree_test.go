package policy

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/iris-teams/iris/pkg/team"
)

// InWorktree takes the folders in /trees for the repository's worktrees.
func (*neighbours) InWorktree(_ context.Context, _, _, worktree string) (string, error) {
	if !strings.HasPrefix(worktree, "/trees/") {
		return "", errors.New("not a worktree")
	}
	return worktree, nil
}

// treeHosts judges a path by the folder that it is asked about.
type treeHosts struct{ *neighbours }

func (treeHosts) Inside(_ context.Context, _, folder, file string) bool {
	return strings.HasPrefix(file, folder+"/")
}

func TestSecurityAlwaysFollowsClaudeOnlyIntoAWorktree(t *testing.T) {
	for _, c := range []struct {
		worktree, file string
		offered        bool
	}{
		{"/trees/w", "/trees/w/main.go", true},
		{"/trees/w", "/trees/other/main.go", false},
		{"/etc", "/etc/passwd", false},
	} {
		p, n := newPolicy(t)
		p.Hosts = treeHosts{n}
		use := toolUse("beta", `Write {"file_path":"`+c.file+`"}`)
		use.Worktree = c.worktree
		_, _ = p.Decide(t.Context(), team.PermissionRequest{ToolUse: use, EditInFolder: true})
		if n.fate != "asked" || (n.request.Always != nil) != c.offered {
			t.Errorf("%+v: the request was %q, offering %+v", c, n.fate, n.request.Always)
		}
	}
}
