package main

import (
	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) saveFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.saveDir, "save", "", "write the files that come with the reply into this `folder`, overwriting nothing")
	_ = cmd.MarkFlagDirname("save")
}

// upload stores files in the daemon, and returns the ids for a message to name.
func (a *app) upload(team string, paths []string) (ids []string, err error) {
	if len(paths) == 0 {
		return nil, nil
	}
	if err := checkArgumentsAreText(); err != nil {
		return nil, err
	}
	return a.ui.Upload(team, paths)
}

// showFiles lists the files of a reply, or saves them in a folder and fills in their paths.
func (a *app) showFiles(r *wire.Reply, folder string) error {
	if folder == "" {
		if !a.json {
			terminal.ListFiles(r.MessageID, r.Files)
		}
		return nil
	}
	if len(r.Files) == 0 && r.Status == wire.Done {
		terminal.Note("%s returned no files; to do that, a remote team needs return_file among its allowed tools", r.To)
	}
	for i, f := range r.Files {
		path, err := a.ui.Save(folder, f)
		if err != nil {
			return problem.Private(problem.Failed, "%w", err).WithHint("iris still has it: run \"iris team result %s --save FOLDER\"", r.MessageID)
		}
		if r.Files[i].Path = path; !a.json {
			terminal.Note("saved %s (%s)", path, transfer.Size(f.Size))
		}
	}
	return nil
}
