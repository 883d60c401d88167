// Package tracing follows each message as one OpenTelemetry trace.
//
// A call through the gate is a span. A message that it sends adds "queue",
// "wake" and "turn" spans under it, and the calls that the answering Claude
// makes go under its turn. That link is made here, from what iris knows: a team
// is never told of a trace, and nothing that it sends names one. Spans hold
// names, ids and outcomes, and no text from a message or an error.
package tracing

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/team"
)

// flushTimeout is how long a stop waits for the collector.
const flushTimeout = 2 * time.Second

// Tracer is safe for concurrent use. While tracing is off, each of its methods
// costs one atomic load.
type Tracer struct {
	db      *sqlx.DB
	log     zerolog.Logger
	version string
	current atomic.Pointer[pipeline] // nil while tracing is off

	configuring sync.Mutex // guards the next two
	cfg         *config.Tracing
	unusable    error
	retiring    sync.WaitGroup

	sent   atomic.Int64 // numbers the messages
	stored atomic.Int64 // counts rows written to message_traces

	mu            sync.Mutex
	conversations map[team.ID]*conversation    // only those with a message or a process
	senders       map[string]trace.SpanContext // by message id, the calls whose messages are not queued yet
}

// New returns a Tracer that is off. Close must follow.
func New(db *sqlx.DB, log zerolog.Logger, version string) *Tracer {
	return &Tracer{db: db, log: log, version: version, conversations: map[team.ID]*conversation{}, senders: map[string]trace.SpanContext{}}
}

// Configure applies the config and the OTEL_* variables, at start and on each reload.
func (t *Tracer) Configure(cfg config.Tracing) {
	t.configuring.Lock()
	defer t.configuring.Unlock()
	if t.cfg != nil && reflect.DeepEqual(*t.cfg, cfg) && t.unusable == nil {
		return
	}
	var next *pipeline
	next, t.unusable = newPipeline(cfg, t.version)
	t.cfg = &cfg
	t.replace(next)
	if next != nil {
		t.resume(next)
	}
}

// replace ends the open spans, and lets the old pipeline send them.
func (t *Tracer) replace(next *pipeline) {
	t.mu.Lock()
	old := t.current.Swap(next)
	for _, c := range t.conversations {
		c.abandon()
	}
	clear(t.conversations)
	t.mu.Unlock()
	if old != nil {
		t.retiring.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
			defer cancel()
			_ = old.provider.Shutdown(ctx)
		})
	}
}

// Close sends what is left.
func (t *Tracer) Close() {
	t.replace(nil)
	t.retiring.Wait()
}

// Collector returns the host that gets the spans, or "" while tracing is off.
func (t *Tracer) Collector() string {
	if p := t.current.Load(); p != nil {
		return p.host
	}
	return ""
}

// Err returns why tracing could not be turned on, or why its last export failed.
func (t *Tracer) Err() error {
	if p := t.current.Load(); p != nil {
		return p.exporter.err()
	}
	t.configuring.Lock()
	defer t.configuring.Unlock()
	return t.unusable
}

// Call implements gate.Tracer.
func (t *Tracer) Call(ctx context.Context, caller *gate.Caller, op, traceparent string) (_ context.Context, traceID string, end func(audit.Entry, error)) {
	p := t.current.Load()
	if p == nil {
		return ctx, "", nil
	}
	var parent trace.SpanContext
	if caller.IsOperator() {
		parent = parseTraceparent(traceparent)
	} else if !caller.Local { // the user's own Claude acts as a team, but answers none of its messages
		parent = t.turnOf(caller.Conversation)
	}
	ctx, span := p.Start(trace.ContextWithSpanContext(ctx, parent), "gate "+op, trace.WithSpanKind(trace.SpanKindServer),
		trace.WithAttributes(attribute.String("iris.tool", op), attribute.String("iris.caller", caller.Chain.String())))
	if span.SpanContext().IsSampled() {
		traceID = span.SpanContext().TraceID().String()
	}
	return ctx, traceID, func(e audit.Entry, err error) {
		span.SetAttributes(attribute.Bool("iris.authorized", e.Authorized))
		if refusal, ok := errors.AsType[*gate.Error](err); ok {
			e.RequestID = refusal.ID
			span.SetAttributes(attribute.Int("iris.status", refusal.Status))
		}
		if err != nil || e.Result == audit.Failure {
			span.SetStatus(codes.Error, "")
		}
		span.SetAttributes(attribute.String("iris.request_id", e.RequestID))
		span.End()
	}
}

func parseTraceparent(header string) trace.SpanContext {
	return trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": header}))
}

// Sending implements ops.Tracer.
func (t *Tracer) Sending(ctx context.Context, messageID string) (done func()) {
	sender := trace.SpanContextFromContext(ctx)
	if t.current.Load() == nil || !sender.IsValid() {
		return func() {}
	}
	t.mu.Lock()
	t.senders[messageID] = sender
	t.mu.Unlock()
	return func() {
		t.mu.Lock()
		_, refused := t.senders[messageID] // Observe takes the sender of a message that is queued
		delete(t.senders, messageID)
		t.mu.Unlock()
		if refused {
			return
		}
		if err := t.remember(context.WithoutCancel(ctx), messageID); err != nil {
			t.log.Warn().Str("message_id", messageID).Err(err).Msg("a message's trace will not outlast a restart")
		}
	}
}
