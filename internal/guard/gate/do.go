package gate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/pkg/audit"
)

// Invocation is an operation with its arguments.
type Invocation struct {
	Op        *Op
	Arguments json.RawMessage // a part of the request's Body
	Depth     int             // how many containers hold Arguments there
	// Strict refuses arguments that the operation does not have.
	Strict   bool
	Progress func(progress, total float64, message string)
}

// Do checks shape, rate limit and permission, asks a person if the rules say so,
// records the call, and runs it.
// ctx must derive from the request's Context. Its errors are *Error.
func (r *Request) Do(ctx context.Context, in Invocation) (result any, err error) {
	op, g := in.Op, r.gate
	r.entry.Tool = op.Name
	ctx, endSpan := r.trace(ctx, op)
	if endSpan != nil {
		defer func() { endSpan(r.entry, err) }()
	}
	if !r.Caller.IsOperator() {
		defer func() {
			g.Monitor.Request(r.entry.SourceTeam, op.metricLabel(), err == nil && failureOf(result) == nil, time.Since(r.began))
		}()
	}

	if !r.Caller.IsOperator() && !op.Opaque {
		in.Arguments = r.strip(in.Arguments)
	}
	if err := r.checkShape(in); err != nil {
		return nil, r.Malformed(err)
	}
	args, badArgs := op.Decode(in.Arguments)
	badArgs = cmp.Or(badArgs, r.splitTarget(op, args))
	asked := r.resolveTarget(op, args)
	if err := r.spend(r.callQuotas(op)...); err != nil {
		return nil, err
	}
	call := &Call{Caller: r.Caller, Op: op, TraceID: r.entry.TraceID, Progress: in.Progress, readsCauses: g.readsCauses(r.Caller)}
	if call.Progress == nil {
		call.Progress = func(float64, float64, string) {}
	}
	if err := r.authorise(call, args, asked); err != nil {
		return nil, err
	}
	// The body may have been held back until after the credential was revoked.
	if r.Caller.Watch != nil && r.ctx.Err() != nil {
		return nil, r.refuse(audit.EventAuthFailure, problem.New(problem.Unauthenticated, "the credentials ended before the request did"))
	}
	r.entry.Authorized = true
	if badArgs = cmp.Or(badArgs, r.checkTargetExists(op, asked)); badArgs != nil {
		refusal := r.refuse(r.auditEvent(op), badArgs)
		refusal.Refused = false // a mistake in the arguments is the call's result, not a refusal
		return nil, refusal
	}
	if err := r.askFirst(ctx, call, in.Arguments, args, asked); err != nil {
		return nil, err
	}
	if d, ok := args.(Described); ok {
		r.entry.Detail = strings.TrimSpace(d.Describe() + " " + r.entry.Detail)
	}
	if job := jobIn(args); job != "" {
		r.entry.Detail = strings.TrimSpace(fmt.Sprintf("job=%.80s %s", job, r.entry.Detail))
	}
	return r.run(ctx, call, args)
}

// strip takes the control characters out of a team's arguments to one of iris's own
// operations. The operator's text, and a lent tool's arguments, are never changed.
func (r *Request) strip(arguments json.RawMessage) json.RawMessage {
	stripped, count := shape.Strip(arguments)
	if count > 0 {
		r.Stripped = fmt.Sprintf("iris removed control characters from the arguments of this call, %d in all; to pass on exact bytes, send them as a file", count)
	}
	return stripped
}

func (r *Request) checkShape(in Invocation) error {
	if in.Op.Opaque {
		if len(in.Arguments) > 0 && in.Arguments[0] != '{' && in.Arguments[0] != 'n' {
			return errors.New("the arguments must be a JSON object")
		}
		return nil
	}
	object, err := shape.Split(in.Arguments)
	if err != nil {
		return err
	}
	if err := object.Exact(in.Op.Keys...); err != nil {
		return err
	}
	for _, m := range object {
		if in.Strict && !slices.Contains(in.Op.Keys, m.Key) {
			return problem.New(problem.Invalid, "unknown argument %.40q; %s takes: %s", m.Key, in.Op.Name, strings.Join(in.Op.Keys, ", "))
		}
		limits := r.Limits()
		if slices.Contains(in.Op.Unbounded, m.Key) {
			limits.StringLength = len(m.Value)
		} else if slices.Contains(in.Op.Keys, m.Key) && !slices.Contains(in.Op.FreeText, m.Key) && shape.HasControls(m.Value) {
			return fmt.Errorf("the argument %q holds a control character, which no name, path or id may have; remove it", m.Key)
		}
		if err := shape.Check(m.Value, in.Depth+1, limits); err != nil {
			return err
		}
	}
	return nil
}
