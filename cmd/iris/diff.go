package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) diffCommand() *cobra.Command {
	var in wire.DiffArgs
	cmd := teamCommandOf("diff NAME", "Print a team's uncommitted work, untracked files included, as a patch", func(args []string) error {
		in.Team = args[0]
		d, err := call(a, wire.TeamDiff, in)
		switch {
		case err != nil:
			return badArguments(err)
		case a.json:
			return a.print(d, nil)
		case len(d.Files) == 0:
			terminal.Note("%s has no changes", d.Team)
		case in.Stat:
			sayStat(d.Files)
		default:
			return printPatch(d.Patch + string(d.PatchBase64))
		}
		return nil
	})
	cmd.Example = "  iris team diff inanna --stat\n  iris team diff inanna --since main | git apply"
	cmd.Flags().BoolVar(&in.Stat, "stat", false, "only list the files, with the lines added and removed")
	cmd.Flags().StringVar(&in.Since, "since", "", "compare with this `commit` instead of HEAD")
	return cmd
}

// printPatch gives a file or a pipe the patch byte for byte.
func printPatch(patch string) error {
	if terminal.IsTerminal(os.Stdout) {
		patch = markdown.TerminalOf(os.Stdout).RenderCode("diff", patch)
	}
	_, err := os.Stdout.WriteString(patch)
	return err
}

func sayStat(files []changes.File) {
	t, added, removed := newTable(), 0, 0
	for _, f := range files {
		name, lines := f.Path, fmt.Sprintf("+%d -%d", f.Added, f.Removed)
		if f.From != "" {
			name = f.From + " → " + name
		}
		if f.Binary {
			lines = "binary"
		}
		t.row(lines, name)
		added, removed = added+f.Added, removed+f.Removed
	}
	t.flush()
	say("files: %d; lines added: %d, removed: %d", len(files), added, removed)
}
