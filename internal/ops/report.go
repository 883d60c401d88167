package ops

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

const (
	defaultReportLimit = 20
	maxReportLimit     = 100
)

// StepOf converts a transcript's entry.
func StepOf(e team.Entry) wire.Step {
	return wire.Step{
		Timestamp: e.At.UnixMilli(), Type: e.Type, Tool: e.Tool, Content: e.Content, FollowUp: e.FollowUp, Number: e.Number, Dropped: e.Dropped,
	}
}

func sessionReport(ctx context.Context, env *Env, call *gate.Call, a *wire.ReportArgs) (*wire.Report, error) {
	id, unknown := namedConversation(env, call, a.Team, a.CallerArg)
	if unknown != nil && id.Job() == "" {
		return nil, unknown
	}
	if a.Limit < 0 || a.Limit > maxReportLimit {
		return nil, problem.New(problem.Invalid, "limit must be between 1 and %d", maxReportLimit)
	}
	messages, total, err := env.Teams.Report(ctx, id, cmp.Or(a.Limit, defaultReportLimit))
	if err != nil {
		return nil, err
	}
	if unknown != nil && total == 0 { // a job that has been removed keeps its transcript
		return nil, unknown
	}
	c, exists := findConversation(env, id)
	r := &wire.Report{
		Team: id.Team, Job: id.Job(), FromTeam: access.ParseChain(id.Caller).Last(), HasSession: exists, HasProcess: c.State.Awake(),
		ProcessState: wire.State(c.State), SessionID: c.SessionID, Entries: []wire.ReportEntry{}, Tasks: tasksOf(env, call, id),
	}
	active := 0
	for _, msg := range messages {
		entry := reportEntry(call, msg)
		if err := addFiles(ctx, env, call, &entry); err != nil {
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
}

func reportEntry(call *gate.Call, msg team.Message) wire.ReportEntry {
	e := wire.ReportEntry{
		Type: "tell", MessageID: msg.ID, TellString: msg.Text, Status: wire.MessageStatus(msg.Status), IsComplete: msg.Status.Ended(),
		CreatedAt: millis(msg.CreatedAt), CompletedAt: millis(msg.CompletedAt), Response: msg.Reply, Notice: msg.Notice, Messages: []wire.Step{},
	}
	if msg.Held {
		e.Notice = heldNotice
	}
	e.Error, _ = call.Explain(msg.Err)
	e.FollowUps = followUpsOf(call, msg)
	for _, entry := range msg.Transcript {
		step := StepOf(entry)
		// A remote caller sees only what Claude said in a turn that succeeded.
		// Tools' inputs and outputs hold local paths, commands and raw errors, and
		// a failed turn's text may too. It gets the text of a later turn from the
		// follow-ups. The words for a gap are iris's own.
		if call.Remote && step.Dropped == 0 && (step.Type != "assistant" || msg.Status == team.Failed || step.FollowUp) {
			step.Content = ""
		}
		e.Messages = append(e.Messages, step)
	}
	e.MessageCount = len(e.Messages)
	return e
}

func clearTranscripts(ctx context.Context, env *Env, call *gate.Call, a *wire.AnyTeam) (*wire.Outcome, error) {
	deleted, err := env.Teams.Purge(a.Team, time.UnixMilli(math.MaxInt64)) // also those that a wrong clock has dated ahead
	if err != nil {
		return nil, err
	}
	// A team that collected a reply has its files too, so every host is looked at.
	warnings, err := env.EraseRemains(ctx, call, env.Config().Teams)
	return &wire.Outcome{Team: a.Team, Message: fmt.Sprintf("stored messages deleted: %d", deleted), Warnings: warnings}, err
}
