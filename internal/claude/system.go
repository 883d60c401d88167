package claude

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
)

const (
	// modelTimeout is how long a request to the model may take. Claude itself gives up
	// on a stalled one after five minutes, and tries again.
	modelTimeout  = 10 * time.Minute
	maxRetryDelay = 6 * time.Hour
	// The longest usage limit lasts a week.
	maxLimitWait   = 8 * 24 * time.Hour
	maxTasks       = 128
	maxDescription = 200
)

// Task is something that Claude runs in the background.
type Task struct {
	ID          string `json:"task_id"`
	Run         string `json:"run_id"`
	Type        string `json:"task_type"`
	Description string `json:"description"`
	Parent      string `json:"parent_task_id,omitempty"` // the subagent that started it
}

// IsAgent tells a task that works towards an answer from one, such as a shell
// command, that may run for ever.
func (t Task) IsAgent() bool {
	return strings.Contains(t.Type, "agent") || strings.Contains(t.Type, "workflow")
}

// receiveSystem acts on a line of type "system".
func (s *Client) receiveSystem(subtype string, line []byte) {
	var in struct {
		State, Status string
		Cwd           string
		RetryDelayMS  float64 `json:"retry_delay_ms"`
		Tasks         []struct {
			Task
			Ambient bool // a watcher of Claude's own, which is not work
		}
	}
	_ = json.Unmarshal(line, &in) // a field of another shape stays empty
	switch subtype {
	case "init":
		s.emit(Event{Kind: TurnStart, Folder: folderOf(in.Cwd)})
	case "session_state_changed":
		if in.State == "idle" {
			s.setModelWait(0)
			s.emit(Event{Kind: Resting})
		} else {
			s.emit(Event{Kind: Working})
		}
	case "status":
		if in.Status == "requesting" || in.Status == "compacting" {
			s.setModelWait(modelTimeout)
		}
	case "api_retry":
		s.setModelWait(modelTimeout + time.Duration(bounded(in.RetryDelayMS, float64(maxRetryDelay.Milliseconds())))*time.Millisecond)
	case "background_tasks_changed":
		var tasks []Task
		for _, t := range in.Tasks {
			if !t.Ambient && t.ID != "" && len(tasks) < maxTasks && max(len(t.ID), len(t.Run), len(t.Type), len(t.Parent)) <= maxID {
				t.Description = plain.Cut(t.Description, maxDescription, "...")
				tasks = append(tasks, t.Task)
			}
		}
		s.emit(Event{Kind: TasksChanged, Tasks: tasks})
	}
}

// limitResets returns when a usage limit that has been reached will be lifted,
// or the zero time.
func limitResets(info json.RawMessage) time.Time {
	var limit struct {
		Status   string
		ResetsAt float64 // Unix seconds
	}
	if json.Unmarshal(info, &limit) != nil || limit.Status != "rejected" || limit.ResetsAt <= 0 {
		return time.Time{}
	}
	return time.Unix(int64(min(limit.ResetsAt, float64(time.Now().Add(maxLimitWait).Unix()))), 0)
}
