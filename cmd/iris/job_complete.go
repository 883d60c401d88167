package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

// completeJobs completes TEAM/JOB. It asks a daemon that is running, and starts none.
func completeJobs(typed string) (names []string, _ cobra.ShellCompDirective) {
	home, err := config.Home()
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	team, start, _ := strings.Cut(typed, "/")
	if list, err := apiclient.Call(ctx, apiclient.New(home), wire.ListJobs, wire.ListJobsArgs{AnyTeam: wire.AnyTeam{Team: team}}); err == nil {
		for _, j := range list.Jobs {
			if strings.HasPrefix(j.Job, start) {
				names = append(names, access.FullName(team, j.Job))
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// completeNewJob completes the team and its slash, and leaves the job's name to be typed.
func completeNewJob(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	names, directive := completeTeams(cmd, args, typed)
	for i := range names {
		names[i] += "/"
	}
	return names, directive | cobra.ShellCompDirectiveNoSpace
}
