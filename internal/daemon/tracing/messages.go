package tracing

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/iris-teams/iris/pkg/team"
)

// sweepEvery is how many messages are sent between two sweeps of message_traces.
const sweepEvery = 256

// conversation is the tracing state of one conversation. Tracer.mu guards it.
type conversation struct {
	id       team.ID
	messages map[string]*message // the unfinished ones
	// turn is the running turn or, since background work may call later, the last one.
	turn trace.SpanContext
	wake trace.Span // nil unless it is waking
}

type message struct {
	order  int64
	parent trace.SpanContext
	span   trace.Span // "queue", then "turn"
}

func (c *conversation) start(p *pipeline, parent trace.SpanContext, name, messageID string) trace.Span {
	_, span := p.Start(trace.ContextWithSpanContext(context.Background(), parent), name+" "+c.id.Team, trace.WithAttributes(
		attribute.String("iris.team", c.id.Team), attribute.String("iris.caller", c.id.Caller), attribute.String("iris.message_id", messageID)))
	return span
}

// abandon ends the open spans of work that goes on without this pipeline.
func (c *conversation) abandon() {
	for _, m := range c.messages {
		finish(m.span, "unfinished", false)
	}
	if c.wake != nil {
		finish(c.wake, "unfinished", false)
	}
}

func finish(span trace.Span, outcome string, failed bool) {
	span.SetAttributes(attribute.String("iris.outcome", outcome))
	if failed {
		span.SetStatus(codes.Error, outcome)
	}
	span.End()
}

// track begins to follow a message, under the call that sent it. It needs t.mu.
func (t *Tracer) track(p *pipeline, id team.ID, messageID string, status team.Status, sender trace.SpanContext) {
	c := t.conversations[id]
	if c == nil {
		c = &conversation{id: id, messages: map[string]*message{}}
		t.conversations[id] = c
	}
	if c.messages[messageID] != nil {
		return
	}
	m := &message{order: t.sent.Add(1), parent: sender}
	c.messages[messageID] = m
	if status == team.Running {
		m.span = c.start(p, sender, "turn", messageID)
		c.turn = m.span.SpanContext()
	} else {
		m.span = c.start(p, sender, "queue", messageID)
	}
}

func (t *Tracer) turnOf(id team.ID) (turn trace.SpanContext) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.conversations[id]; c != nil {
		turn = c.turn
	}
	return turn
}

// Observe updates the spans for an event of a conversation. It never waits, so it
// can be called from team.Options.Notify.
func (t *Tracer) Observe(e team.Event) {
	p := t.current.Load()
	if p == nil || (e.Status == "" && e.State == "") {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if sender, ok := t.senders[e.MessageID]; ok && e.Status == team.Queued {
		delete(t.senders, e.MessageID)
		t.track(p, e.Conversation, e.MessageID, e.Status, sender)
	}
	c := t.conversations[e.Conversation]
	if c == nil {
		return
	}
	if e.Status != "" {
		t.observeMessage(p, c, e.MessageID, e.Status)
	} else {
		c.observeState(p, e.State)
	}
	if len(c.messages) == 0 && c.wake == nil && !c.turn.IsValid() {
		delete(t.conversations, c.id)
	}
}

func (t *Tracer) observeMessage(p *pipeline, c *conversation, id string, status team.Status) {
	m := c.messages[id]
	switch {
	case m == nil:
		// The message was sent before tracing was on. Its calls must not go under the
		// previous turn.
		if status == team.Running {
			c.turn = trace.SpanContext{}
		}
		return
	case status == team.Running:
		m.span.End()
		m.span = c.start(p, m.parent, "turn", id)
		c.turn = m.span.SpanContext()
	case status.Ended():
		finish(m.span, string(status), status != team.Done)
		delete(c.messages, id)
	}
	if m.parent.IsSampled() {
		t.log.Info().Str("team", c.id.Team).Str("caller", c.id.Caller).Str("message_id", id).
			Stringer("trace_id", m.parent.TraceID()).Msg("message " + string(status))
	}
}

// observeState puts a wake in the trace of the oldest message that is waiting for it.
func (c *conversation) observeState(p *pipeline, state team.State) {
	if state != team.Waking && c.wake != nil {
		finish(c.wake, string(state), state != team.Idle && state != team.Busy)
		c.wake = nil
	}
	if state == team.Asleep {
		c.turn = trace.SpanContext{}
	}
	if state != team.Waking || c.wake != nil {
		return
	}
	var oldest string
	for id, m := range c.messages {
		if oldest == "" || m.order < c.messages[oldest].order {
			oldest = id
		}
	}
	if oldest != "" {
		c.wake = c.start(p, c.messages[oldest].parent, "wake", oldest)
	}
}

// remember stores the trace of ctx as a message's.
func (t *Tracer) remember(ctx context.Context, messageID string) error {
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, carrier)
	_, err := t.db.ExecContext(ctx, `INSERT OR REPLACE INTO message_traces (message_id, traceparent) VALUES (?, ?)`, messageID, carrier["traceparent"])
	if err == nil && t.stored.Add(1)%sweepEvery == 1 {
		_, err = t.db.ExecContext(ctx, `DELETE FROM message_traces WHERE message_id NOT IN (SELECT id FROM messages WHERE completed_at = 0)`)
	}
	return err
}

// resume carries on the traces of the messages that are queued or running.
func (t *Tracer) resume(p *pipeline) {
	var rows []struct {
		ID, Caller, Team, Traceparent string
		Status                        team.Status
	}
	err := t.db.Select(&rows, `SELECT m.id, m.caller, m.team, m.status, t.traceparent
		FROM messages m JOIN message_traces t ON t.message_id = m.id WHERE m.completed_at = 0 ORDER BY m.seq`)
	if err != nil {
		t.log.Warn().Err(err).Msg("the traces of unfinished messages are lost")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, row := range rows {
		t.track(p, team.ID{Caller: row.Caller, Team: row.Team}, row.ID, row.Status, parseTraceparent(row.Traceparent))
	}
}
