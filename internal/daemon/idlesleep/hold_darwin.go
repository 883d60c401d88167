package idlesleep

import (
	"context"
	"os"
	"os/exec"
	"strconv"
)

// hold runs caffeinate, which -w ends with the daemon.
func hold(context.Context) (release func(), err error) {
	cmd := exec.Command("/usr/bin/caffeinate", "-i", "-w", strconv.Itoa(os.Getpid()))
	cmd.Env = []string{}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}, nil
}
