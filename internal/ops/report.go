package ops

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	defaultReportLimit = 20
	maxReportLimit     = 100
)

// ReportArgs names a conversation to report on.
type ReportArgs struct {
	TeamArgs
	CallerArg
	Limit int `json:"limit,omitempty" jsonschema:"How many of the latest messages to include. Default 20, at most 100."`
}

// Report is a conversation's latest messages.
type Report struct {
	Team         string        `json:"team"`
	FromTeam     string        `json:"fromTeam"`
	HasSession   bool          `json:"hasSession"`
	HasProcess   bool          `json:"hasProcess"`
	ProcessState team.State    `json:"processState"`
	SessionID    string        `json:"sessionId,omitempty"`
	AllComplete  bool          `json:"allComplete"`
	Entries      []ReportEntry `json:"entries"`
	Tasks        []Task        `json:"tasks,omitempty"`
	Stats        struct {
		TotalEntries     int `json:"totalEntries"`
		SpawnEntries     int `json:"spawnEntries"` // always 0: waking takes no turn
		TellEntries      int `json:"tellEntries"`
		ActiveEntries    int `json:"activeEntries"`
		CompletedEntries int `json:"completedEntries"`
	} `json:"stats"`
}

// ReportEntry is one message with its transcript.
type ReportEntry struct {
	Type         string      `json:"type"`
	MessageID    string      `json:"messageId"`
	TellString   string      `json:"tellString"`
	Status       team.Status `json:"status"`
	IsComplete   bool        `json:"isComplete"`
	MessageCount int         `json:"messageCount"`
	CreatedAt    int64       `json:"createdAt"`
	CompletedAt  int64       `json:"completedAt,omitempty"`
	Messages     []Step      `json:"messages"`
	Response     string      `json:"response,omitempty"`
	Notice       string      `json:"notice,omitempty"`
	Error        string      `json:"error,omitempty"`
	FollowUps    []FollowUp  `json:"followUps,omitempty"`
	SentFiles    []File      `json:"sentFiles,omitempty"`
	Files        []File      `json:"files,omitempty"` // those that were returned
}

// Step is one entry of a transcript.
type Step struct {
	Timestamp int64  `json:"timestamp"`
	Type      string `json:"type"` // assistant, tool_use, tool_result or notice
	Tool      string `json:"tool,omitempty"`
	Content   string `json:"content"`
	FollowUp  bool   `json:"followUp,omitempty"` // it came after the reply, from a background task
}

// StepOf converts a transcript's entry.
func StepOf(e team.Entry) Step { return Step{e.At.UnixMilli(), e.Type, e.Tool, e.Content, e.FollowUp} }

// SessionReport shows a conversation.
var SessionReport = define(Spec{
	Name: "session_report", Title: "Read a conversation",
	Description: "Read your latest messages to a team, with its replies and the steps that it took, including those of a message still running. For one reply, message_result is shorter.",
	Route:       "GET /api/teams/report", Permission: access.CacheRead, Effect: gate.Reads, Tool: true,
}, func(ctx context.Context, env *Env, call *gate.Call, a *ReportArgs) (*Report, error) {
	id, err := a.conversation(env, call, a.Team)
	if err != nil {
		return nil, err
	}
	if a.Limit < 0 || a.Limit > maxReportLimit {
		return nil, problem.New(problem.Invalid, "limit must be between 1 and %d", maxReportLimit)
	}
	messages, total, err := env.Teams.Report(ctx, id, cmp.Or(a.Limit, defaultReportLimit))
	if err != nil {
		return nil, err
	}
	c, exists := findConversation(env, id)
	r := &Report{
		Team: id.Team, FromTeam: access.ParseChain(id.Caller).Last(), HasSession: exists, HasProcess: c.State.Awake(),
		ProcessState: c.State, SessionID: c.SessionID, Entries: []ReportEntry{}, Tasks: tasksOf(env, call, id),
	}
	active := 0
	for _, msg := range messages {
		entry := reportEntry(call, msg)
		if err := entry.addFiles(ctx, env, call); err != nil {
			return nil, err
		}
		r.Entries = append(r.Entries, entry)
		if !msg.Status.Ended() {
			active++
		}
	}
	if c.State == team.Busy {
		c.Queued++ // count the running message too, which may be older than the listed ones
	}
	active = min(max(active, c.Queued), total)
	r.AllComplete = active == 0
	r.Stats.TotalEntries, r.Stats.TellEntries, r.Stats.ActiveEntries, r.Stats.CompletedEntries = total, total, active, total-active
	return r, nil
})

func reportEntry(call *gate.Call, msg team.Message) ReportEntry {
	e := ReportEntry{
		Type: "tell", MessageID: msg.ID, TellString: msg.Text, Status: msg.Status, IsComplete: msg.Status.Ended(),
		CreatedAt: millis(msg.CreatedAt), CompletedAt: millis(msg.CompletedAt), Response: msg.Reply, Notice: msg.Notice, Messages: []Step{},
	}
	e.Error, _ = call.Explain(msg.Err)
	e.FollowUps = followUpsOf(call, msg)
	for _, entry := range msg.Transcript {
		step := StepOf(entry)
		// A remote caller sees only what Claude said in a turn that succeeded.
		// Tools' inputs and outputs hold local paths, commands and raw errors, and
		// a failed turn's text may too. It gets the text of a later turn from the
		// follow-ups.
		if call.Remote && (step.Type != "assistant" || msg.Status == team.Failed || step.FollowUp) {
			step.Content = ""
		}
		e.Messages = append(e.Messages, step)
	}
	e.MessageCount = len(e.Messages)
	return e
}

// ClearTranscripts deletes stored messages.
var ClearTranscripts = define(Spec{
	Name: "transcripts_clear", Title: "Clear stored transcripts",
	Description: "Delete the stored messages, transcripts and files of one team, or of all. Unfinished messages, and Claude's own history, stay.",
	Route:       "POST /api/transcripts/clear", Permission: access.CacheWrite,
}, func(ctx context.Context, env *Env, call *gate.Call, a *AnyTeam) (*Outcome, error) {
	deleted, err := env.Teams.Purge(a.Team, time.UnixMilli(math.MaxInt64)) // also those that a wrong clock has dated ahead
	if err != nil {
		return nil, err
	}
	// A team that collected a reply has its files too, so every host is looked at.
	warnings, err := env.EraseRemains(ctx, call, env.Config().Teams)
	return &Outcome{Team: a.Team, Message: fmt.Sprintf("stored messages deleted: %d", deleted), Warnings: warnings}, err
})
