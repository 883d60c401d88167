package e2e

import (
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/model"
	"github.com/iris-teams/iris/internal/testbed/sshhost"
)

func TestIrisFollowsClaudeIntoAWorktree(t *testing.T) {
	t.Parallel()
	f := newFarTeam(t, sshhost.OpenSSH)
	f.Edit("team-far", rig.Allow("return_file", ""))
	repo := newJobRepository(f.Rig, f.Team("far").Config.Path)
	worktree := repo.sh("pwd -P") + "/.claude/worktrees/w"
	shell := func(command string) string { return model.Call("Bash", rig.M{"command": command}) }
	folder := func() string { return f.Team("far").Conversations[0].Folder }
	returned := func(steps ...string) string {
		t.Helper()
		out := filepath.Base(t.TempDir())
		f.Run("tell", "far", model.Script(append(steps, returnStep("a"))...), "--save", filepath.Join(f.Home, out))
		return f.ReadFile(out + "/a")
	}

	f.Tell("far", shell("mkdir sub; cd sub"))
	rig.Equal(f.Rig, "the file after a cd", returned(), "one\n")
	rig.Equal(f.Rig, "the folder after a cd", folder(), "")

	// It moves while iris is away.
	id := f.Post("far", ":hold thinking", `:call EnterWorktree {"name":"w"}`, shell("echo two >a"))
	f.Reaches("thinking", 1)
	f.cut()
	f.Model.Release("thinking")
	f.written("Created worktree")
	f.proxy.Resume()
	f.Ends(id, "done")
	rig.Contains(t, f.Run("team", "status", "far"), "WORKS IN", worktree)

	f.Run("team", "sleep", "far")
	f.Run("daemon", "restart")
	rig.Contains(t, f.Try("team", "diff", "far").String(), "+two", "works in "+worktree)
	rig.Equal(f.Rig, "the file after a resume", returned(), "two\n")
	rig.Equal(f.Rig, "the file after leaving", returned(`:call ExitWorktree {"action":"keep"}`), "one\n")
	rig.Equal(f.Rig, "the folder after leaving", folder(), "")

	rig.Equal(f.Rig, "the file after entering again", returned(model.Call("EnterWorktree", rig.M{"path": worktree})), "two\n")
	repo.sh("mv .claude/worktrees/w ../away")
	rig.Contains(t, f.Tell("far", returnStep("a")), "no longer exists")
	diff := f.Try("team", "diff", "far").String()
	rig.Contains(t, diff, "no longer exists", "team's own folder", worktree)
	rig.Lacks(t, diff, "no changes")
	f.Run("team", "sleep", "far")
	rig.Equal(f.Rig, "the file once it has resumed at home", returned(), "one\n")
	rig.Equal(f.Rig, "the folder then", folder(), "")
}
