package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) fork(in wire.ConversationArgs) error {
	plan, err := call(a, wire.PlanFork, in)
	if err != nil {
		return err
	}
	if a.json {
		return a.print(plan, nil)
	}
	cmd, err := terminalCommand(plan)
	if err != nil {
		return err
	}
	if err := cmd.Run(); err != nil {
		return problem.Private(problem.Failed, "the fork ended with an error: %w", err).WithHint("run \"iris doctor %s\"", plan.Team)
	}
	return nil
}

// terminalCommand returns the command that runs a plan's script in this terminal.
func terminalCommand(plan *wire.ForkPlan) (cmd *exec.Cmd, err error) {
	if plan.SSHHost == "" {
		cmd, err = child.Shell(plan.Script)
	} else {
		cmd = exec.Command("ssh", append(plan.SSHArgs, "-t", "--", plan.SSHHost, anyLoginShell(plan.Script))...)
	}
	if err != nil {
		return nil, err
	}
	cmd.Env = child.Environment()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // Ctrl-C is Claude's now
	return cmd, nil
}

// anyLoginShell wraps a POSIX script in a line that sh, fish and tcsh read alike.
func anyLoginShell(script string) string {
	var octal []byte
	for _, b := range []byte(script) {
		octal = fmt.Appendf(octal, `\%03o`, b)
	}
	return `exec /bin/sh -c 'eval "$(printf "` + string(octal) + `")"'`
}
