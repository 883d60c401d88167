package approval

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// These limits stop one chain from crowding out the others' requests, or from
// filling the audit log.
const (
	maxPendingPerChain = 16
	maxAsksPerMinute   = 60
	maxInputBytes      = 1 << 20
)

// Recorder is the audit log.
type Recorder interface {
	Begin(context.Context, audit.Entry) (*audit.Intent, error)
	Append(context.Context, audit.Entry) error
	Fold(context.Context, audit.Entry) (string, error)
	AppendOrDefer(context.Context, audit.Entry) error
	Has(context.Context, audit.Entry) bool
	Err() error
}

// Publisher is the event bus.
type Publisher interface {
	Publish(e events.Event, data any)
}

// Queue holds the requests that wait for a person. It is safe for concurrent use.
type Queue struct {
	log   Recorder
	bus   Publisher
	payer func(access.Chain) access.Chain

	ledger ledger

	mu      sync.Mutex
	pending map[string]*pendingRequest
	minute  time.Time
	asked   map[string]int // by payer, since minute
	present map[string]int // by team, how many terminals would show its requests
}

type pendingRequest struct {
	consent.Request
	answer chan answer
	payer  string
}

// NewQueue returns an empty Queue. payer maps a chain to the chain whose limits its
// requests count against.
func NewQueue(log Recorder, bus Publisher, payer func(access.Chain) access.Chain) *Queue {
	return &Queue{
		log: log, bus: bus, payer: payer, pending: map[string]*pendingRequest{}, asked: map[string]int{}, present: map[string]int{},
		ledger: ledger{marks: map[string]*mark{}, entries: map[string]int{}},
	}
}

func denial(format string, args ...any) error { return problem.New(problem.Forbidden, format, args...) }

var errUnrecorded = problem.New(problem.Unavailable, "denied, because the audit log cannot be written")

func entryOf(r consent.Request) audit.Entry {
	return audit.Entry{
		Event: audit.EventApproval, SourceTeam: r.Team, Chain: r.Caller, Tool: r.Tool,
		SSHSessionID: r.Binding, Authenticated: true, Detail: r.Reason,
	}
}

// RecordDecision audits a request that was decided without asking a person. A nil
// verdict allows it. RecordDecision returns the verdict, or a denial if the audit
// log cannot be written.
func (q *Queue) RecordDecision(ctx context.Context, r consent.Request, verdict error) error {
	err := q.once(r.Key, decisionEntry(r, verdict), func(e audit.Entry) error {
		if verdict == nil && q.ledger.takeEntry(r.Team) { // a count would be lost in a crash
			return q.log.Append(ctx, e)
		}
		_, err := q.log.Fold(ctx, e)
		return err
	})
	if err != nil {
		return cmp.Or[error](verdict, errUnrecorded)
	}
	return verdict
}

func decisionEntry(r consent.Request, verdict error) audit.Entry {
	e := entryOf(r)
	e.Result, e.Authorized = audit.Success, true
	if verdict != nil {
		e.Result, e.Authorized, e.Error = audit.Failure, false, verdict.Error()
		if hint := problem.Hint(verdict); hint != "" {
			e.Detail += "; " + hint
		}
	}
	return e
}

// Ask returns nil once a person has allowed the request. Anything else denies.
func (q *Queue) Ask(ctx context.Context, r consent.Request, timeout time.Duration) error {
	_, err := q.AskForAnswers(ctx, r, timeout)
	return err
}

// AskForAnswers is Ask for a request that may be a question. For a question, it
// returns the tool's input with the person's answers added. Otherwise the input is
// nil.
func (q *Queue) AskForAnswers(ctx context.Context, r consent.Request, timeout time.Duration) (json.RawMessage, error) {
	if len(r.Input) > maxInputBytes || len(r.Tool) > 256 {
		return nil, q.RecordDecision(ctx, r, denial("denied: the request is too large for a person to review; make it in smaller parts"))
	}
	if r.View.Kind == "" {
		r.View = consent.ViewOf(r.Tool, r.Input)
	}
	began := time.Now()
	r.ID, r.CreatedAt, r.ExpiresAt = strings.ToLower(rand.Text()[:10]), began.UnixMilli(), began.Add(timeout).UnixMilli()
	w := &pendingRequest{Request: r, answer: make(chan answer, 1), payer: q.payer(access.ParseChain(r.Caller).Then(r.Team)).String()}
	if err := q.admit(w); err != nil {
		return nil, q.RecordDecision(ctx, r, err)
	}
	entry := entryOf(r)
	entry.Detail = "request " + r.ID + ": " + r.Reason
	intent, err := q.log.Begin(ctx, entry)
	if err != nil {
		q.take(r.ID)
		return nil, errUnrecorded
	}
	event := events.Event{Type: events.Approval, Team: r.Team, Caller: r.Caller, MessageID: r.MessageID, Status: "pending"}
	q.bus.Publish(event, r)

	unanswered, stop := waits.WithLimit(context.Background(), timeout, nil)
	defer stop()
	var a answer
	select {
	case a = <-w.answer:
	case <-ctx.Done():
		a = q.expire(w, denial("the request was withdrawn"))
	case <-unanswered.Done():
		why := denial("denied: %s needs a person's approval, and nobody gave it within %s", r.Tool, timeout)
		if r.View.Kind == consent.KindQuestion {
			why = ErrNoAnswer
		}
		a = q.expire(w, why)
	}
	if a.denial == nil {
		event.Status = "allowed"
		intent.Finish(audit.Success, "", time.Since(began))
	} else {
		event.Status = "denied"
		intent.Finish(audit.Failure, a.denial.Error(), time.Since(began))
	}
	q.bus.Publish(event, r)
	if a.reason != "" { // added after the audit entry, which must hold no conversation text
		return nil, denialWithReason{denial("%v, who says: %s", a.denial, a.reason), a.denial}
	}
	return a.input, a.denial
}

// denialWithReason is a denial that quotes the person's reason.
type denialWithReason struct {
	error
	bare error
}

var _ consent.Reasoned = denialWithReason{}

func (e denialWithReason) Unwrap() error { return e.error }

// WithoutReason returns the denial as the audit log may hold it.
func (e denialWithReason) WithoutReason() error { return e.bare }

// admit adds a request to the queue, unless its chain is over a limit.
func (q *Queue) admit(w *pendingRequest) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.minute) > time.Minute {
		q.minute = time.Now()
		clear(q.asked)
	}
	open := 0
	for _, other := range q.pending {
		if other.payer == w.payer {
			open++
		}
	}
	if q.asked[w.payer]++; open >= maxPendingPerChain || q.asked[w.payer] > maxAsksPerMinute {
		return denial("denied: %s has asked for too many approvals; wait before asking again", w.payer)
	}
	q.pending[w.ID] = w
	return nil
}

// take removes a request from the queue. It returns nil if another goroutine did so
// first.
func (q *Queue) take(id string) *pendingRequest {
	q.mu.Lock()
	defer q.mu.Unlock()
	w := q.pending[id]
	delete(q.pending, id)
	return w
}

// expire denies a request that timed out or was abandoned. If a person answered it
// just before, their answer is returned instead.
func (q *Queue) expire(w *pendingRequest, why error) answer {
	if q.take(w.ID) == nil {
		return <-w.answer
	}
	return answer{denial: why}
}

// Pending lists the requests that wait, oldest first.
func (q *Queue) Pending() []consent.Request {
	q.mu.Lock()
	defer q.mu.Unlock()
	list := make([]consent.Request, 0, len(q.pending))
	for _, w := range q.pending {
		list = append(list, w.Request)
	}
	slices.SortFunc(list, func(a, b consent.Request) int {
		return cmp.Or(cmp.Compare(a.CreatedAt, b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	return list
}
