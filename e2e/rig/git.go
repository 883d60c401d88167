package rig

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"

	"github.com/iris-teams/iris/internal/testbed"
)

// Git runs a script that uses git in a folder, and returns what it prints. In it,
// "save MESSAGE" commits everything. Afterwards the folder's owner, who may be a
// host's account, owns all that is in it and in its repository.
func (r *Rig) Git(dir, script string) string {
	r.T.Helper()
	testbed.Need(r.T, "git")
	const save = `save() { git add -A; git commit -qm "$1"; }; `
	const handOver = `; chown -R "$(ls -nd . | awk '{print $3}')" . "$(git rev-parse --git-common-dir 2>/dev/null || echo .)"`
	cmd := exec.CommandContext(r.T.Context(), "sh", "-ec", save+"("+script+"\n)"+handOver)
	cmd.Dir = dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + r.Home, "GIT_CONFIG_NOSYSTEM=1",
		"GIT_CONFIG_GLOBAL=" + r.WriteFile("test.gitconfig", "[user]\nname=n\nemail=n@example.com\n[safe]\ndirectory=*\n")}
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		r.T.Fatalf("%s: %v: %s%s", script, err, out, &stderr)
	}
	return strings.TrimSuffix(string(out), "\n")
}

// TryIn is Try in another folder than Home.
func (r *Rig) TryIn(dir string, args ...string) Output {
	ctx, cancel := context.WithTimeout(context.Background(), testbed.Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := r.Command(ctx, args...)
	cmd.Dir = dir
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil {
		return Output{stdout.String(), stderr.String() + err.Error(), -1}
	}
	return Output{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}
