package child

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Shell returns the command that runs a POSIX script on this machine, which
// takes the shell that comes with Git for Windows.
func Shell(script string) (*exec.Cmd, error) {
	for _, name := range []string{os.Getenv("CLAUDE_CODE_GIT_BASH_PATH"), filepath.Join(os.Getenv("ProgramFiles"), `Git\bin\sh.exe`), "sh"} {
		if path, err := exec.LookPath(name); err == nil {
			return exec.Command(path, "-c", script), nil
		}
	}
	return nil, problem.New(problem.Failed, "local teams need sh.exe").WithHint("install Git for Windows")
}

// Detach gives cmd a process group of its own, and no console window.
func Detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP | windows.CREATE_NO_WINDOW}
}

// WithholdDescriptors has nothing to do: a child gets only the handles named for it.
func WithholdDescriptors() {}
