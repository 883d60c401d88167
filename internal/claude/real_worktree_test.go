//go:build unix

package claude

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestRealASessionSaysWhichWorktreeItIsIn(t *testing.T) {
	r := newRig(t)
	testbed.Need(t, "git")
	r.write("project/sub/a", "a")
	git := exec.CommandContext(t.Context(), "sh", "-c", "git init -q && git add . && git -c user.name=n -c user.email=n@example.com commit -qm one")
	git.Dir = r.project
	git.Env = []string{"HOME=" + r.home, "PATH=" + os.Getenv("PATH")}
	must(t, git.Run())
	top, err := filepath.EvalSymlinks(r.project)
	must(t, err)
	r.project = top + "/sub"
	r.options.PermissionMode = "default"
	worktree := top + "/.claude/worktrees/w"

	// move runs a process that calls one tool.
	move := func(tool, input, wantStart, wantAfter string, wantMoved bool) {
		t.Helper()
		p := r.wake(Handlers{})
		defer p.stop()
		p.tell(":call " + tool + " " + input)
		if start := p.seen(TurnStart)[0].Folder; start != wantStart {
			t.Errorf("before %s it is in %q, want %q", tool, start, wantStart)
		}
		if after, moved := WorktreeAfter(tool, p.seen(ToolResult)[0]); after != wantAfter || moved != wantMoved {
			t.Errorf("%s gave %q, %t; want %q, %t", tool, after, moved, wantAfter, wantMoved)
		}
	}
	move(enterWorktreeTool, `{"name":"w"}`, r.project, worktree, true)
	resume := Options{SessionID: r.options.SessionID, Resume: true, PermissionMode: "default"}

	// A fork stays where it is started, and finds the session from the worktree too.
	r.project = worktree + "/sub"
	r.options = Options{SessionID: uuid.NewString(), ForkOf: resume.SessionID, PermissionMode: "default"}
	move(exitWorktreeTool, `{"action":"keep"}`, r.project, "", false)

	r.project = top + "/sub"
	r.options = resume
	move(exitWorktreeTool, `{"action":"keep"}`, worktree, "", true)
}
