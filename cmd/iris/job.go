package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func (a *app) jobCommand() *cobra.Command {
	g := group("job", "Run several pieces of work on one team at once, each in a git worktree",
		a.withHostKeyCheck(a.jobNewCommand()), a.jobListCommand(), a.jobPullCommand(), a.jobPushCommand(), a.withHostKeyCheck(a.jobRemoveCommand()))
	g.Example = `  iris job new build/fix "fix the retry bug" --from . --mode acceptEdits --async
  iris chat build/fix
  iris job pull build/fix
  iris job remove build/fix`
	return g
}

func (a *app) jobListCommand() *cobra.Command {
	return teamCommandOf("list [TEAM]", "List the jobs, without contacting any host", func(args []string) error {
		return show(a, wire.ListJobs, wire.ListJobsArgs{AnyTeam: wire.AnyTeam{Team: optional(args, 0)}}, sayJobs)
	})
}

func sayJobs(list *wire.JobList) {
	if len(list.Jobs) == 0 {
		terminal.Note(`there are no jobs; "iris job new TEAM/JOB" makes one`)
		return
	}
	t := newTable("JOB", "STATE", "LAST MESSAGE", "BRANCH", "MADE", "FOLDER")
	for _, j := range list.Jobs {
		folder := j.Folder
		if j.Kind != "worktree" {
			folder = "the team's"
		}
		t.row(access.FullName(j.Team, j.Job), describeJobState(j), j.LastMessage, j.Branch, terminal.Relative(j.CreatedAt), folder)
	}
	t.flush()
	for _, j := range list.Jobs {
		switch name := access.FullName(j.Team, j.Job); {
		case j.Unfinished:
			terminal.Note(`%s was cut short, and iris keeps trying to clear it away; "iris job remove %[1]s" says what is in the way`, name)
		case j.State == "left":
			terminal.Note(`%s is on the former host of its team; "iris job remove %[1]s" forgets it`, name)
		}
	}
}

func describeJobState(j wire.Job) string {
	switch {
	case j.Unfinished:
		return "unfinished"
	case j.State != "ready":
		return j.State
	case j.Queued > 0:
		return fmt.Sprintf("%s, %d queued", j.Status, j.Queued)
	}
	return string(cmp.Or(j.Status, wire.Asleep))
}

func (a *app) jobRemoveCommand() *cobra.Command {
	var in wire.RemoveJobArgs
	cmd := teamCommandOf("remove TEAM/JOB", "Delete a job's worktree, branch and inbox, and keep its transcript", func(args []string) error {
		in.Team = args[0]
		return badArguments(show(a, wire.RemoveJob, in, sayOutcome))
	})
	cmd.Long = `Delete a job's worktree, branch and inbox, and keep its transcript.

It refuses while the job is working, or has work that was neither pulled nor merged.
Files that git ignores go with the worktree. What iris did not make is never touched.`
	cmd.Flags().BoolVar(&in.Force, "force", false, "cancel its messages, and delete work that was neither pulled nor merged")
	cmd.Flags().BoolVar(&in.Forget, "forget", false, "only drop iris's record of it, for a host that is gone; nothing there is deleted")
	return cmd
}
