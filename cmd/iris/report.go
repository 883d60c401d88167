package main

import (
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func sayReport(r *wire.Report) {
	say("%s and %s: %s; messages: %d", r.FromTeam, access.FullName(r.Team, r.Job), r.ProcessState, r.Stats.TotalEntries)
	if earlier := r.Stats.TotalEntries - len(r.Entries); earlier > 0 {
		say("earlier messages not shown: %d", earlier)
	}
	for _, e := range r.Entries {
		say("")
		say("%s  %s  %s", time.UnixMilli(e.CreatedAt).Format(time.DateTime), e.Status, e.MessageID)
		fmt.Println(terminal.Indent(e.TellString, "> "))
		for _, step := range e.Messages {
			if !step.FollowUp && (step.Type != "assistant" || step.Content != e.Response) {
				say("  %s", terminal.DescribeStep(step))
			}
		}
		if e.Notice != "" {
			fmt.Println(terminal.Indent(e.Notice, "  "))
		}
		if e.Response != "" {
			fmt.Println(terminal.Rendered(e.Response, "  "))
		}
		if e.Error != "" {
			fmt.Println(terminal.Indent(e.Error, "  "))
		}
		terminal.ListFiles(e.MessageID, e.Files)
		sayFollowUps(e)
	}
}
