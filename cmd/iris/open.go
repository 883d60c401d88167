package main

import (
	"encoding/json"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// resetModes undoes what a full-screen program may have turned on before it was cut
// off: the other screen, mouse and focus reports, marked pastes, extended keys,
// a hidden cursor and colours.
const resetModes = "\x1b[?1047l\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?1004l\x1b[?2004l\x1b[<u\x1b[>4m\x1b[?25h\x1b[0m\n"

func (a *app) openCommand() *cobra.Command {
	cmd := teamCommandOf("open NAME", "Open your conversation in Claude Code's own screen, with iris's tools", func(args []string) error { return a.open(args[0]) })
	cmd.Long = `Open your conversation with a team in Claude Code's own screen, on the team's host.

It is the real conversation, with iris's tools and lent servers, and Claude asks its own
permission questions. Messages to it wait until you leave. "iris team fork" opens a copy instead.`
	return cmd
}

func (a *app) open(name string) error {
	if a.json || !terminal.IsTerminal(os.Stdin) || !terminal.IsTerminal(os.Stdout) {
		return usageError{problem.New(problem.Invalid, "open needs a terminal, and has no --json").WithHint("in a script, use \"iris tell %s MESSAGE\"", name)}
	}
	if err := notUnderTeam("open a conversation"); err != nil {
		return err
	}
	a.warnOfOtherConfig()
	if err := a.ensureDaemon(); err != nil {
		return err
	}
	// The conversation is ours for as long as this answer stays open.
	answer, err := apiclient.Open(a.ctx, a.client, wire.OpenInteractive, wire.TeamOrJob{OnTeam: wire.OnTeam{Team: name}})
	if err != nil {
		return err
	}
	defer func() { _ = answer.Close() }()
	lines := json.NewDecoder(answer)
	var plan wire.ForkPlan
	if err := lines.Decode(&plan); err != nil {
		return err
	}
	cmd, err := terminalCommand(&plan)
	if err != nil {
		return err
	}
	before, err := term.GetState(int(os.Stdin.Fd()))
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	exited, ended := make(chan error, 1), make(chan wire.InteractiveEnd, 1)
	go func() { exited <- cmd.Wait() }()
	go func() {
		end := wire.InteractiveEnd{Error: "the daemon has stopped"}
		if lines.Decode(&end) != nil && a.ctx.Err() != nil {
			end.Error = "interrupted"
		}
		ended <- end
	}()

	var end wire.InteractiveEnd
	select {
	case err = <-exited:
		if err == nil && a.stillOpen(name) {
			return nil
		}
		select { // Claude may have gone because iris ended it, and then iris says why
		case end = <-ended:
		case <-time.After(2 * time.Second):
		}
	case end = <-ended:
		stopChild(cmd.Process, exited)
	}
	_ = term.Restore(int(os.Stdin.Fd()), before)
	_, _ = os.Stdout.WriteString(resetModes)
	switch {
	case end.Error != "":
		return problem.Private(problem.Failed, "Claude's screen was closed: %s", end.Error).WithHint("%s", end.Hint)
	case err != nil:
		return problem.Private(problem.Failed, "Claude's screen ended with an error: %w", err).WithHint("run \"iris doctor %s\"", plan.Team)
	}
	return nil
}

func (a *app) stillOpen(name string) bool {
	return a.ui.Conversation(name).State == wire.Opened
}

// stopChild ends ssh, or the shell around a local Claude, and waits for it.
func stopChild(child *os.Process, exited <-chan error) {
	if child.Signal(syscall.SIGTERM) == nil {
		select {
		case <-exited: //nolint:errcheck // it was told to end
			return
		case <-time.After(3 * time.Second):
		}
	}
	_ = child.Kill()
	<-exited //nolint:errcheck // likewise
}
