package claude

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/plain"
)

// The types of Schedule.
const (
	Wakeup = "wakeup" // from ScheduleWakeup. A Claude has at most one, whose ID is this too
	Cron   = "cron"   // from CronCreate
)

const (
	wakeupTool     = "ScheduleWakeup"
	cronCreateTool = "CronCreate"
	cronDeleteTool = "CronDelete"
)

// Schedule is the timing of a prompt that Claude will give itself. Claude does not list
// these among its tasks, and no request stops one. Only its tools' results tell of them.
type Schedule struct {
	Due time.Time `json:",omitzero"` // by its host's clock; older versions leave it out for a cron
	// Every is 0 if it fires once. Otherwise it is about the least time between two firings.
	Every time.Duration `json:",omitempty"`
	// Lasting is set if it may fire in later processes, whatever iris does.
	Lasting bool `json:",omitempty"`
}

// ScheduleCall is a call of a tool that makes or deletes a Schedule.
type ScheduleCall struct {
	Tool    string
	Purpose string
	Every   time.Duration
}

// ScheduleChange is what a ScheduleCall has done. Task has only its ID if Deleted is set.
type ScheduleChange struct {
	Task     Task
	Schedule Schedule
	Deleted  bool
}

// AsScheduleCall reports false for a call of any other tool.
func AsScheduleCall(use ToolUse) (ScheduleCall, bool) {
	call := ScheduleCall{Tool: use.Name}
	if use.Name != wakeupTool && use.Name != cronCreateTool && use.Name != cronDeleteTool {
		return call, false
	}
	var input struct{ Cron, Prompt, Reason string }
	_ = json.Unmarshal(use.Input, &input) // Claude refuses nonsense
	call.Purpose = plain.Cut(input.Prompt, maxDescription, "...")
	if input.Reason != "" {
		call.Purpose = plain.Cut(input.Reason, maxDescription, "...")
	}
	call.Every = leastGap(input.Cron)
	return call, true
}

// Change reads the Data of the call's ToolResult. It reports false if nothing has changed.
func (call ScheduleCall) Change(data json.RawMessage) (ScheduleChange, bool) {
	var result struct {
		ID, HumanSchedule        string
		Recurring, Durable       bool
		Stopped, EndedLoopWakeup bool
		NextFireAt, ScheduledFor float64 // Unix milliseconds
	}
	if json.Unmarshal(data, &result) != nil || len(result.ID) > maxID {
		return ScheduleChange{}, false
	}
	switch {
	case result.Stopped || result.EndedLoopWakeup:
		return ScheduleChange{Task: Task{ID: Wakeup}, Deleted: true}, true
	case call.Tool == cronDeleteTool:
		return ScheduleChange{Task: Task{ID: result.ID}, Deleted: true}, result.ID != ""
	case call.Tool == wakeupTool:
		due := fromMillis(result.ScheduledFor)
		task := Task{ID: Wakeup, Type: Wakeup, Description: call.describe("At " + due.Format("15:04 MST"))}
		return ScheduleChange{Task: task, Schedule: Schedule{Due: due}}, !due.IsZero()
	}
	change := ScheduleChange{
		Task:     Task{ID: result.ID, Type: Cron, Description: call.describe(result.HumanSchedule)},
		Schedule: Schedule{Due: fromMillis(result.NextFireAt), Lasting: result.Durable},
	}
	if result.Recurring {
		change.Schedule.Every = call.Every
	}
	return change, result.ID != ""
}

func (call ScheduleCall) describe(when string) string {
	return plain.Cut(when+": "+call.Purpose, maxDescription, "...")
}

// fromMillis returns the zero time for a number that is no plausible date.
func fromMillis(ms float64) time.Time {
	if ms <= 0 || ms > 1e14 {
		return time.Time{}
	}
	return time.UnixMilli(int64(ms))
}

// leastGap estimates the least time between two matches of a cron expression, from its
// minute and its hour.
func leastGap(expression string) time.Duration {
	fields := append(strings.Fields(expression), "", "")
	for i, unit := range []time.Duration{time.Minute, time.Hour} {
		if _, err := strconv.Atoi(fields[i]); err == nil {
			continue
		}
		_, after, _ := strings.Cut(fields[i], "/")
		step, _ := strconv.Atoi(after)
		return time.Duration(min(max(step, 1), 60)) * unit
	}
	return 24 * time.Hour
}

// scheduleType returns the type of Schedule that a turn's wakeup_source names, or "".
func scheduleType(source string) string {
	switch source {
	case "loop_wakeup":
		return Wakeup
	case "schedule_wakeup":
		return Cron
	}
	return ""
}

// ForgetCrons adds to the session's history that these crons were deleted, with no model
// call. A Claude that resumes a session starts each cron in its history again, unless it
// finds that. This process still has them, so it must be ended next.
func (s *Client) ForgetCrons(ctx context.Context, cronIDs []string) error {
	type block struct {
		Type      string            `json:"type"`
		ID        string            `json:"id,omitempty"`
		Name      string            `json:"name,omitempty"`
		Input     map[string]string `json:"input,omitempty"`
		ToolUseID string            `json:"tool_use_id,omitempty"`
		Content   string            `json:"content,omitempty"`
	}
	type message struct {
		ID      string  `json:"id,omitempty"`
		Role    string  `json:"role"`
		Model   string  `json:"model,omitempty"`
		Content []block `json:"content"`
	}
	type line struct {
		Type        string  `json:"type"`
		UUID        string  `json:"uuid"`
		Composed    bool    `json:"client_composed"`
		ShouldQuery bool    `json:"shouldQuery"`
		Message     message `json:"message"`
	}
	calls := message{ID: "msg_" + rand.Text(), Role: "assistant", Model: "<synthetic>"}
	results := message{Role: "user"}
	for _, cronID := range cronIDs {
		id := "toolu_" + rand.Text()
		calls.Content = append(calls.Content, block{Type: "tool_use", ID: id, Name: cronDeleteTool, Input: map[string]string{"id": cronID}})
		results.Content = append(results.Content, block{Type: "tool_result", ToolUseID: id, Content: "iris made this call. The job was stopped, and will not fire again."})
	}

	id := uuid.NewString()
	stored := make(chan struct{})
	s.mu.Lock()
	s.pendingID = id
	s.calls[id] = func(controlResponse) { close(stored) }
	s.mu.Unlock()
	defer func() { s.takeCall(id) }()
	if err := s.write(ctx, line{Type: "assistant", UUID: uuid.NewString(), Message: calls}); err != nil {
		return err
	}
	if err := s.write(ctx, line{Type: "user", UUID: id, Composed: true, Message: results}); err != nil {
		return err
	}
	select {
	case <-stored:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("claude did not note that its crons are deleted: %w", ctx.Err())
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}
