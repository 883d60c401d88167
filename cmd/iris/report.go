package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/wire"
)

func sayReport(r *wire.Report) {
	say("%s and %s: %s; messages: %d", r.FromTeam, r.Team, r.ProcessState, r.Stats.TotalEntries)
	for _, e := range r.Entries {
		say("")
		say("%s  %s  %s", time.UnixMilli(e.CreatedAt).Format(time.DateTime), e.Status, e.MessageID)
		fmt.Println(indent(e.TellString, "> "))
		for _, step := range e.Messages {
			if !step.FollowUp && (step.Type != "assistant" || step.Content != e.Response) {
				say("  %s", describeStep(step))
			}
		}
		if e.Notice != "" {
			fmt.Println(indent(e.Notice, "  "))
		}
		if e.Response != "" {
			fmt.Println(rendered(e.Response, "  "))
		}
		if e.Error != "" {
			fmt.Println(indent(e.Error, "  "))
		}
		listFiles(e.MessageID, e.Files)
		sayFollowUps(e)
	}
}

func describeStep(s wire.Step) string {
	switch s.Type {
	case "tool_use":
		return "· " + shorten(strings.TrimPrefix(s.Tool, "mcp__iris__")+" "+describeInput(s.Content), 120)
	case "tool_result":
		if tool := missingTool(s.Content); tool != "" {
			return fmt.Sprintf(`  ↳ it has no tool %s; "iris team allow TEAM --tool %[1]s" allows one`, tool)
		}
		return "  ↳ " + shorten(s.Content, 118)
	}
	return "· " + shorten(s.Content, 120)
}

// describeInput turns a tool's JSON into key=value pairs. One that was cut stays as it is.
func describeInput(input string) string {
	if !json.Valid([]byte(input)) {
		return input
	}
	members, err := shape.Split([]byte(input))
	if err != nil {
		return input
	}
	pairs := make([]string, len(members))
	for i, m := range members {
		pairs[i] = m.Key + "=" + cmp.Or(shape.Unquote(m.Value), string(m.Value))
	}
	return strings.Join(pairs, ", ")
}
