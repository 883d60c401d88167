package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/host/changes"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func (a *app) diffCommand() *cobra.Command {
	var in wire.DiffArgs
	cmd := teamCommandOf("diff NAME", "Print a team's uncommitted work, or all of a job's, as a patch", func(args []string) error {
		in.Team = args[0]
		d, err := call(a, wire.TeamDiff, in)
		switch {
		case err != nil:
			return badArguments(err)
		case a.json:
			return a.print(d, nil)
		}
		name := access.FullName(d.Team, d.Job)
		if d.Folder != "" {
			terminal.Note("the Claude of %s works in %s", name, d.Folder)
		}
		switch {
		case len(d.Files) == 0 && len(d.LeftOut) == 0:
			terminal.Note("%s has no changes", name)
		case len(d.Files) == 0:
			terminal.Note("the patch of %s is empty", name)
		case in.Stat:
			sayStat(d.Files)
		default:
			err = printPatch(d.Patch + string(d.PatchBase64))
		}
		noteNotInPatch(d.LeftOut)
		return err
	})
	cmd.Example = "  iris team diff inanna --stat\n  iris team diff inanna --since main | git apply\n  iris team diff inanna/fix"
	cmd.Flags().BoolVar(&in.Stat, "stat", false, "only list the files, with the lines added and removed")
	cmd.Flags().StringVar(&in.Since, "since", "", "show the work since HEAD parted from this `commit` (default HEAD, or a job's base)")
	return cmd
}

// noteNotInPatch writes to stderr, so that a patch in a pipe stays whole.
func noteNotInPatch(list []changes.LeftOut) {
	const most = 20
	for _, l := range list {
		terminal.Note("left out: %s", l.Why)
		shown := l.Paths[:min(len(l.Paths), most)]
		for _, path := range shown {
			terminal.Note("  %s", path)
		}
		if more := len(l.Paths) - len(shown) + l.More; more > 0 {
			terminal.Note("  and %d more", more)
		}
	}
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
