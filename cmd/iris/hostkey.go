package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// confirmHostKeys asks the person at the terminal whether to trust the key of a
// team's host, if that key is not yet known. An empty name means every team. The
// daemon cannot ask, so this runs before any command that makes it connect.
//
// It returns an error only if the person refuses the named team's key. Any other
// failure will be reported by the daemon when it connects.
func (a *app) confirmHostKeys(name string) error {
	if a.json || !terminal.IsTerminal(os.Stdin) || !terminal.IsTerminal(os.Stderr) || notUnderTeam("trust a host") != nil {
		return nil
	}
	cfg, err := a.loadConfig()
	if err != nil {
		return nil
	}
	names := cfg.TeamNames()
	if name != "" {
		team, _, _ := strings.Cut(name, "/")
		full, _ := cfg.Resolve(team)
		names = []string{full}
	}
	for _, team := range names {
		t, refused := cfg.Teams[team], false
		if !t.IsRemote() {
			continue
		}
		err := tunnel.Introduce(a.ctx, t.Remote, host.DialOptions(t), func(key tunnel.HostKey) bool {
			refused = !a.trustsKey(key)
			return !refused
		})
		if _, ok := errors.AsType[*tunnel.Error](err); ok && refused && name != "" {
			return problem.Private(problem.Failed, "%s: %w", team, err)
		}
	}
	return a.ctx.Err()
}

// withHostKeyCheck makes a command call confirmHostKeys first, for the team in its
// first argument.
func (a *app) withHostKeyCheck(cmd *cobra.Command) *cobra.Command {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			if err := a.confirmHostKeys(args[0]); err != nil {
				return err
			}
		}
		return run(cmd, args)
	}
	return cmd
}

// trustsKey takes the answers that ssh does: "yes" in full, or the fingerprint.
func (a *app) trustsKey(key tunnel.HostKey) bool {
	fmt.Fprintln(os.Stderr, plain.Line(fmt.Sprintf("%s (%s) is not a known host. Its %s key has the fingerprint", key.Host, key.Address, key.Type)))
	fmt.Fprint(os.Stderr, "  ", key.Fingerprint, "\nTrust it, and add it to ", plain.Line(key.File), "? (yes/no/fingerprint) ")
	for {
		typed := make(chan string, 1)
		go func() { typed <- readTypedLine() }() // a read of the terminal can't be interrupted
		select {
		case <-a.ctx.Done():
			return false
		case answer := <-typed:
			if !strings.EqualFold(answer, "y") {
				return strings.EqualFold(answer, "yes") || answer == key.Fingerprint
			}
			fmt.Fprint(os.Stderr, `Type "yes", "no" or the fingerprint: `)
		}
	}
}

// readTypedLine reads no further than the line's end, which leaves the rest for
// whatever reads the terminal next.
func readTypedLine() string {
	var line []byte
	for b := make([]byte, 1); len(line) < 1024; line = append(line, b[0]) {
		if n, _ := os.Stdin.Read(b); n == 0 || b[0] == '\n' {
			break
		}
	}
	return strings.TrimSpace(string(line))
}
