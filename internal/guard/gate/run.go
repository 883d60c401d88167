package gate

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

func (r *Request) auditEvent(op *Op) string {
	switch {
	case !r.Caller.IsOperator():
		return audit.EventCall
	case op.Event != "" && r.entry.Authorized:
		return op.Event
	}
	return audit.EventOperatorCall
}

// run records the call as its Effect requires, around running it.
func (r *Request) run(ctx context.Context, call *Call, args any) (any, error) {
	op, log, e := call.Op, r.gate.Audit, &r.entry
	e.Event, e.RequestID, e.Timestamp = r.auditEvent(op), audit.NewRequestID(), r.began
	recording := context.WithoutCancel(ctx)
	r.gate.running.Add(1)
	defer r.gate.running.Add(-1)

	var intent *audit.Intent
	// A lent tool that claims to be read-only may not be. While the log is
	// failing, it must write an intent like a change, so that it can't run
	// unrecorded.
	if op.Effect == access.Changes || (op.Opaque && log.Err() != nil) {
		var err error
		if intent, err = log.Begin(recording, *e); err != nil {
			return nil, r.refuseUnrecorded(err)
		}
	}

	result, failure := runSafely(ctx, call, args)
	took := time.Since(r.began)
	e.Result, e.DurationMS = audit.Success, took.Milliseconds()
	if cause := cmp.Or(failure, failureOf(result)); cause != nil {
		e.Result, e.Error = audit.Failure, problem.Recorded(cause)
		line := r.gate.Log.Warn()
		if e.TraceID != "" {
			line.Str("trace_id", e.TraceID)
		}
		if call.HasJobs() { // its errors may name one
			line.Bool("by_user", true)
		}
		line.Str("tool", op.Name).Str("caller", call.Chain.String()).Str("team", e.TargetTeam).
			Str("error_id", e.RequestID).Err(cause).Msg("call failed")
	}

	var err error
	switch {
	case intent != nil:
		intent.Finish(e.Result, e.Error, took)
	case op.Effect == access.Reads:
		err = log.Append(recording, *e)
	case op.Effect == access.Observes && !call.Local:
		e.RequestID, err = log.Fold(recording, *e)
	case op.Effect == access.Withdraws:
		if late := log.AppendOrDefer(recording, *e); late != nil && failure == nil {
			if w, ok := result.(Warned); ok {
				w.Warn("this is done, but the audit log cannot record it yet: " + r.callerError("", late, false).Message)
			}
		}
	}
	switch {
	case err != nil:
		return nil, r.refuseUnrecorded(err)
	case failure != nil:
		return nil, r.callerError(e.RequestID, failure, op.Opaque && problem.KindOf(failure) == problem.Unavailable)
	}
	return result, nil
}

// runSafely turns a panic into a failure, so that it is on record like any other.
func runSafely(ctx context.Context, call *Call, args any) (result any, err error) {
	defer func() {
		if p := recover(); p != nil {
			result, err = nil, problem.Private(problem.Internal, "internal error in %s: %v", call.Op.Name, p)
		}
	}()
	if result, err = call.Op.Run(ctx, call, args); err == nil {
		return result, nil
	}
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		if err = context.Cause(ctx); problem.KindOf(err) == problem.Internal {
			err = problem.New(problem.Conflict, "the call was cancelled, or its caller went away")
		}
	}
	return nil, err
}

func failureOf(result any) error {
	if f, ok := result.(Failing); ok {
		return f.Failure()
	}
	return nil
}

// refuseUnrecorded is the error for a call that the audit log could not record.
func (r *Request) refuseUnrecorded(cause error) *Error {
	id := cmp.Or(r.entry.RequestID, audit.NewRequestID())
	r.gate.Log.Error().Str("tool", r.entry.Tool).Str("error_id", id).Err(cause).Msg("refused, because the audit log cannot be written")
	return r.callerError(id, problem.Private(problem.Unavailable, "refused, since it cannot be recorded: %w", cause).
		Saying("refused, because the audit log cannot be written; nothing was done, so try again later"), true)
}
