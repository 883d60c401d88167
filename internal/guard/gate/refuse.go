package gate

import (
	"context"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/audit"
)

// Error is a refusal or a failure, in the words that its caller may read.
type Error struct {
	Status  int
	Message string
	Hint    string
	ID      string // the audit entry's requestId
	// Refused is set when the gate said no, and not when an operation failed.
	Refused bool

	cause error
}

func (e *Error) Error() string { return e.Message }

// Unwrap gives the whole cause, which must not be shown to the caller.
func (e *Error) Unwrap() error { return e.cause }

// refuse records a refusal, and returns its error. The request is refused even if
// that can't be recorded.
func (r *Request) refuse(event string, cause error) *Error {
	e := r.entry
	e.Event, e.Result, e.Error, e.DurationMS = event, audit.Failure, problem.Public(cause), time.Since(r.began).Milliseconds()
	if hint := problem.Hint(cause); strings.Contains(hint, `"iris `) {
		e.Detail = strings.TrimPrefix(e.Detail+"; "+hint, "; ")
	}
	id, err := r.gate.Audit.Fold(context.WithoutCancel(r.ctx), e)
	if err != nil {
		id = audit.NewRequestID()
	}
	r.gate.tarpit.delay(r.ctx, e.SourceTeam+" "+e.Identity)
	return r.callerError(id, cause, true)
}

// callerError is the one place where an error becomes words for a caller.
func (r *Request) callerError(id string, cause error, refused bool) *Error {
	e := &Error{Status: int(problem.KindOf(cause)), Message: problem.Public(cause), ID: id, Refused: refused, cause: cause}
	if c := r.Caller; c != nil && r.gate.readsCauses(c) {
		e.Message, e.Hint = cause.Error(), problem.Hint(cause)
	} else if c != nil && c.IsOperator() && !refused && e.Message != cause.Error() {
		e.Hint = "the daemon's log has the whole cause, under this error_id"
	}
	return e
}

// Malformed refuses a request that failed the shape check. err must be fit for
// the caller to read.
func (r *Request) Malformed(err error) error {
	defer r.countViolation()
	return r.refuse(audit.EventInvalid, problem.New(problem.Invalid, "%s", err))
}

// Reject refuses a request that names no operation.
func (r *Request) Reject(cause error) error { return r.refuse(audit.EventInvalid, cause) }

// countViolation counts a violation by the caller. The operator has no breaker.
func (r *Request) countViolation() {
	if !r.Caller.IsOperator() {
		r.gate.Breakers.counts.add(r.payer.String())
	}
}
