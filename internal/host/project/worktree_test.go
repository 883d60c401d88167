package project

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityOnlyALinkedWorktreeIsFollowed(t *testing.T) {
	testbed.Need(t, "git")
	home, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	run := func(shell []string, dir string) Runner {
		return func(ctx context.Context, text string, _ int) (string, error) {
			cmd := exec.CommandContext(ctx, shell[0], slices.Concat(shell[1:], []string{"-c", text})...)
			cmd.Dir = filepath.Join(home, dir)
			cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "GIT_CONFIG_NOSYSTEM=1"}
			out, err := cmd.Output()
			return string(out), err
		}
	}
	_, err = run([]string{"/bin/sh", "-e"}, "")(t.Context(), `git config --global user.name n; git config --global user.email n@example.com
		git init -q app; cd app; mkdir sub plain; touch sub/a; git add .; git commit -qm one
		for name in "it's w" bare linked; do git worktree add -q --detach "../$name"; done
		git clone -q . ../clone; git -C ../clone worktree add -q ../other; cd ..
		rm -r bare/sub linked/sub; mkdir -p private/sub; ln -s ../private linked/sub; cp bare/.git private/`, 0)
	testbed.Must(t, err)

	const foreign = "not a linked worktree"
	testbed.EachShell(t, func(t *testing.T, program string, flags []string) {
		for _, c := range []struct{ team, reported, want string }{
			{"app", "it's w", home + "/it's w"},
			{"app/sub", "it's w", home + "/it's w/sub"},
			{"bare", "it's w/sub", home + "/it's w"},
			{"app", "gone", "no longer exists"},
			{"app/sub", "bare", "does not have the team's folder"},
			{"app/sub", "linked", "does not have the team's folder"},
			{"bare", "app", foreign},
			{"app/sub", "app/plain", foreign},
			{"app", "clone", foreign},
			{"app", "other", foreign},
			{"app", "private", foreign},
			{"app", "", foreign},
			{"", "bare", foreign},
		} {
			f := Folder{Team: "web", Run: run(append([]string{program}, flags...), c.team)}
			got, err := f.InWorktree(t.Context(), filepath.Join(home, c.reported))
			if got != c.want && (err == nil || !strings.Contains(err.Error(), c.want)) {
				t.Errorf("%+v: got %q, %v", c, got, err)
			}
		}
	})
}
