package gate

import (
	"context"

	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// Tracer makes a span of each call.
type Tracer interface {
	// Call begins one. traceparent is the request's header, whoever sent it. The
	// id is "" if the call is not traced; end, unless it is nil, must follow.
	Call(ctx context.Context, caller *Caller, op, traceparent string) (_ context.Context, traceID string, end func(audit.Entry, error))
}

// trace begins an operation's span. Operations that clients poll get none, since
// their spans would outnumber all others.
func (r *Request) trace(ctx context.Context, op *Op) (_ context.Context, end func(audit.Entry, error)) {
	if r.gate.Tracer != nil && op.Effect != access.Observes {
		ctx, r.entry.TraceID, end = r.gate.Tracer.Call(ctx, r.Caller, op.metricLabel(), r.traceparent)
	}
	return ctx, end
}
