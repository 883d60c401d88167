package daemon

import (
	"context"
	"errors"
	"strings"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/transfer"
	"github.com/iris-teams/iris/internal/daemon/tracing"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// reporter passes on what the parts tell it: to the audit log, the alerts, the traces
// and the event stream.
type reporter struct {
	offline bool
	log     zerolog.Logger
	events  *events.Bus
	audit   *audit.Log
	monitor *monitor.Monitor
	tracer  *tracing.Tracer
}

// record notes something that the daemon has done by itself.
func (r *reporter) record(ctx context.Context, event, target, detail string) {
	if r.offline {
		return
	}
	err := r.audit.AppendOrDefer(ctx, audit.Entry{
		Event: event, SourceTeam: "iris", TargetTeam: target, Detail: detail, Result: audit.Success, Authenticated: true, Authorized: true,
	})
	if err != nil {
		r.log.Error().Str("event", event).Err(err).Msg("an event is not recorded yet")
	}
}

func (r *reporter) conversationChanged(e team.Event) {
	r.tracer.Observe(e)
	out := events.Event{Team: e.Conversation.Team, Caller: e.Conversation.Caller, MessageID: e.MessageID, State: string(e.State), Status: string(e.Status)}
	if e.Entry != nil {
		out.Type = events.Activity
		r.events.Publish(out, ops.StepOf(*e.Entry))
		return
	}
	if e.FollowUp != nil {
		out.Type = events.FollowUp
		r.events.Publish(out, ops.PublicFollowUp(*e.FollowUp))
		return
	}
	if out.Type = events.Message; e.State != "" {
		out.Type = events.Conversation
		r.monitor.StateChanged()
	}
	r.events.Publish(out, nil)
}

func (r *reporter) pinsChanged(name string, held []string) {
	if len(held) == 0 {
		r.monitor.Resolve(monitor.UpstreamChanged, name)
		return
	}
	r.monitor.Raise(monitor.Alert{
		Name: monitor.UpstreamChanged, Team: name, Severity: monitor.Warning,
		Summary: "tools of the upstream " + name + " have changed, and are hidden until approved: " + strings.Join(held, ", "),
	})
	r.record(context.Background(), "upstream_tools_changed", "", "upstream "+name+": "+strings.Join(held, ", "))
}

// claudeWrote publishes a piece of text that Claude is writing. Only the
// operator's own conversations are shown as they are written, so it drops the
// others.
func (r *reporter) claudeWrote(p team.Piece) {
	if id := p.Conversation; access.IsOperator(id.Caller) {
		r.events.Publish(events.Event{Type: events.Writing, Team: id.Team, Caller: id.Caller, MessageID: p.MessageID}, events.Piece{Offset: p.Offset, Text: p.Text})
	}
}

// forwardVerified is told how the check of a team's forward ended. A forward that
// could not be checked is refused too, but gets a milder alert, since nothing
// shows that it is exposed.
func (r *reporter) forwardVerified(name string, failure error) {
	alert, event := monitor.Alert{Name: monitor.ForwardExposed, Team: name, Severity: monitor.Critical}, audit.EventForwardExposed
	if e, ok := errors.AsType[*tunnel.Error](failure); ok && e.Kind == tunnel.Unverified {
		alert.Name, alert.Severity, event = monitor.ForwardUnverified, monitor.Warning, audit.EventForwardUnverified
	} else {
		r.monitor.Resolve(monitor.ForwardUnverified, name)
	}
	if failure == nil {
		r.monitor.Resolve(monitor.ForwardExposed, name)
		return
	}
	alert.Summary = name + ": " + failure.Error()
	r.monitor.Raise(alert)
	_, err := r.audit.Fold(context.Background(), audit.Entry{
		Event: event, SourceTeam: name, Result: audit.Failure, Error: failure.Error(), Detail: problem.Hint(failure),
	})
	if err != nil {
		r.log.Error().Str("team", name).Err(err).Msg("a refused forward is not recorded")
	}
}

// sourceRefused records a host that is not where its team's limits allow.
func (r *reporter) sourceRefused(name string, why error) {
	_, err := r.audit.Fold(context.Background(), audit.Entry{
		Event: "source_refused", SourceTeam: name, Result: audit.Failure, Error: why.Error(), Detail: problem.Hint(why),
	})
	if err != nil {
		r.log.Error().Str("team", name).Err(err).Msg("a refused address is not recorded")
	}
}

func (r *reporter) transferProgressed(id team.ID, messageID string, p transfer.Progress) {
	r.events.Publish(events.Event{Type: events.Transfer, Team: id.Team, Caller: id.Caller, MessageID: messageID}, p)
}
