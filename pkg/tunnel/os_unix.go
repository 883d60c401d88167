//go:build unix

package tunnel

import (
	"cmp"
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
)

const defaultAgentSocket = ""

func dialAgent(ctx context.Context, socket string) (io.ReadWriteCloser, error) {
	return new(net.Dialer).DialContext(ctx, "unix", socket)
}

// shellCommand runs line in the user's shell, as ssh does, but in a session of
// its own: it can't prompt on a terminal, and killGroup reaches its children.
func shellCommand(line string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(os.Getenv("SHELL"), "/bin/sh"), "-c", "exec "+line)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

func killGroup(leader *os.Process) { _ = syscall.Kill(-leader.Pid, syscall.SIGKILL) }
