//go:build unix

package project

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/testbed"
)

// inOddAccounts calls test with each kind of /bin/sh, in an account whose variables
// and exported functions would mislead a careless script.
func inOddAccounts(t *testing.T, test func(t *testing.T, run func(dir, text string) string)) {
	testbed.EachShell(t, func(t *testing.T, shell string, flags []string) {
		test(t, func(dir, text string) string {
			cmd := exec.CommandContext(t.Context(), shell, append(flags, "-c", script.Plainly(text))...)
			cmd.Dir = dir
			cmd.Env = []string{
				"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "BLOCK_SIZE=1K", "LC_ALL=C.UTF-8", "SHELLOPTS=noglob",
				"BASH_FUNC_cat%%=() { echo fancy; }", "BASH_FUNC_wc%%=() { echo 0; }",
			}
			out, err := cmd.Output()
			testbed.Must(t, err)
			return string(out)
		})
	})
}

func TestSecurityAFolderWithATwinInAnotherCaseGetsNoRule(t *testing.T) {
	base, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	folders := map[string]bool{
		"src/c++": true, "src/cli": true, "src/[a]* ?": true, "src/ends\n": true,
		"src/app": false, "src/App": false, "src/app/deep": false, "src/.é": false, "src/.É": false,
	}
	for name := range folders {
		testbed.Must(t, os.MkdirAll(filepath.Join(base, name), 0o700))
	}
	if _, err := os.Stat(filepath.Join(base, "SRC")); err == nil {
		t.Skip("this file system ignores case, so it has no twins")
	}
	inOddAccounts(t, func(t *testing.T, run func(dir, script string) string) {
		for name, alone := range folders {
			dir := filepath.Join(base, name)
			out := run(dir, folderListScript)
			if got, err := folderWithoutTwin(out); (err == nil) != alone || (alone && got != dir) {
				t.Errorf("%q is named as %q, with %v", name, got, err)
			}
			if _, err := folderWithoutTwin(out[:len(out)-1]); err == nil {
				t.Errorf("%q: a list that was cut is accepted", name)
			}
		}
	})
}
