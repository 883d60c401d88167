package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) chatCommand() *cobra.Command {
	cmd := teamCommandOf("chat NAME", "Talk with a team at a prompt", func(args []string) error { return a.chat(args[0]) })
	cmd.Long = `Talk with a team at a prompt. It is the conversation that "iris team tell" uses.` + "\n\n" + terminal.ChatKeys
	return cmd
}

func (a *app) chat(name string) error {
	if a.json || !terminal.IsTerminal(os.Stdin) || !terminal.IsTerminal(os.Stdout) {
		return usageError{problem.New(problem.Invalid, "chat needs a terminal, and has no --json").WithHint("in a script, use \"iris tell %s MESSAGE\"", name)}
	}
	if err := notUnderTeam("chat as the user"); err != nil {
		return err
	}
	o, err := call(a, wire.Status, wire.StatusArgs{Team: name})
	if err != nil {
		return err
	}
	t := o.Teams[0]
	a.warnOfConfig(t.Name)
	return a.ui.Chat(t.FullName(), hostOf(t), t.Config.Path)
}
