package terminal

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/wire"
)

// seenSteps tells a message's new steps from those that come again, in a report or after
// the daemon has crashed.
type seenSteps struct{ last int }

// add reports whether the step is new. Those without a number come before all others.
func (s *seenSteps) add(step wire.Step) bool {
	if s.last > 0 && step.Number <= s.last {
		return false
	}
	s.last = step.Number
	return true
}

// DescribeStep sums up a step of a turn in one line.
func DescribeStep(s wire.Step) string {
	switch s.Type {
	case "tool_use":
		return "· " + Shorten(strings.TrimPrefix(s.Tool, "mcp__iris__")+" "+describeInput(s.Content), 120)
	case "tool_result":
		if tool := missingTool(s.Content); tool != "" {
			return fmt.Sprintf(`  ↳ it has no tool %s; "iris team allow TEAM --tool %[1]s" allows one`, tool)
		}
		return "  ↳ " + Shorten(s.Content, 118)
	}
	return "· " + Shorten(s.Content, 120)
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

// missingTool returns the name of an iris tool if result is Claude's error that
// there is no such tool. A team is not offered the tools that it may not call, so
// such an attempt never reaches the gate or the audit log.
func missingTool(result string) string {
	rest, found := strings.CutPrefix(result, "<tool_use_error>Error: No such tool available: mcp__iris__")
	if end := strings.IndexAny(rest, "< "); found && end > 0 && end <= 128 {
		name := strings.TrimSuffix(rest[:end], ".")
		if strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_-") == "" {
			return name
		}
	}
	return ""
}
