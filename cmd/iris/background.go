package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// sayFollowUps prints what came of a message's background tasks, each follow-up
// after the tool calls that led to it.
func sayFollowUps(e wire.ReportEntry) {
	steps := slices.DeleteFunc(slices.Clone(e.Messages), func(s wire.Step) bool { return !s.FollowUp || s.Type == "assistant" })
	sayUntil := func(timestamp int64) {
		for ; len(steps) > 0 && steps[0].Timestamp <= timestamp; steps = steps[1:] {
			say("  %s", terminal.DescribeStep(steps[0]))
		}
	}
	defer sayUntil(math.MaxInt64)
	for _, f := range e.FollowUps {
		sayUntil(f.Timestamp)
		say("  follow-up, %s", time.UnixMilli(f.Timestamp).Format(time.DateTime))
		if f.Response != "" {
			fmt.Println(terminal.Rendered(f.Response, "    "))
		} else {
			fmt.Println(terminal.Indent(cmp.Or(f.Notice, f.Error), "    "))
		}
	}
}

// sayTasks lists the live tasks of a team's conversations, if there are any.
func sayTasks(conversations []wire.ConversationInfo) {
	if !slices.ContainsFunc(conversations, func(c wire.ConversationInfo) bool { return len(c.Tasks) > 0 }) {
		return
	}
	say("")
	t := newTable("CALLER", "TASK", "STARTED", "MESSAGE", "DESCRIPTION")
	for _, c := range conversations {
		for _, task := range c.Tasks {
			t.row(c.Caller, strings.TrimPrefix(task.Type, "local_"), terminal.Relative(task.StartedAt), task.MessageID, terminal.Shorten(task.Description, 60))
		}
	}
	t.flush()
}

// workOf describes a team's background and unattended work, as a suffix for its
// status.
func workOf(t wire.TeamOverview) (words string) {
	tasks, unattended := 0, false
	for _, c := range t.Conversations {
		tasks, unattended = tasks+len(c.Tasks), unattended || c.UnattendedSince != 0
	}
	if unattended {
		words = ", working unattended"
	}
	if i := slices.IndexFunc(t.Conversations, func(c wire.ConversationInfo) bool { return c.StopsAt != "" }); i >= 0 {
		words = ", unattended until its first " + t.Conversations[i].StopsAt
	}
	switch {
	case tasks == 1:
		words += ", 1 task"
	case tasks > 1:
		words += fmt.Sprintf(", %d tasks", tasks)
	}
	return words
}
