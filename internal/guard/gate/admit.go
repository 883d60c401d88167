package gate

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/iris-teams/iris/internal/base/httpd"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/shape"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// Request is a request whose caller is known.
type Request struct {
	Caller *Caller
	Body   []byte // valid JSON, or empty
	// Stripped is set by Do if it has changed the arguments. The result must pass it on.
	Stripped string

	gate        *Gate
	payer       access.Chain // whose budgets it spends; empty for the operator
	askRule     string       // set if the call is allowed only with a person's approval
	cfg         *config.Config
	header      http.Header // of the answer
	began       time.Time
	traceparent string
	entry       audit.Entry
	ctx         context.Context
	cancel      context.CancelFunc
	leave       func() // takes the request off the count of open ones
}

// Admit checks size, origin and address, credentials and breaker, and reads
// the body. It sets the answer's rate headers. Its errors are *Error, and
// Close must follow a success.
func (g *Gate) Admit(answer http.Header, hr *http.Request, in Entrance) (*Request, error) {
	r := g.newRequest(answer, hr, in)
	limit := r.cfg.Settings.Limits.RequestBytes
	if in.Team == "" {
		limit = r.cfg.Settings.Limits.OperatorRequestBytes
	}
	if hr.ContentLength > int64(limit) && !in.Upload {
		return nil, r.refuse(audit.EventTooLarge, tooLarge(limit))
	}
	if err := in.Precheck(hr); err != nil {
		return nil, r.refuse(audit.EventRefused, err)
	}
	caller, err := in.Authenticate(hr)
	if err != nil {
		if in.Challenge != nil && problem.KindOf(err) == problem.Unauthenticated {
			answer.Set("WWW-Authenticate", in.Challenge(hr))
		}
		return nil, r.refuseCredentials(in.Team, err)
	}
	r.identify(caller)
	r.setCallRateHeaders()
	if err := r.countOpen(); err != nil {
		return nil, err
	}
	httpd.MarkAuthenticated(hr)
	if !caller.IsOperator() { // closing is audited, and a withdrawal must not wait for that
		g.Breakers.counts.closeExpired()
	}
	if err := g.Breakers.Check(caller.Chain); err != nil {
		r.Close()
		return nil, r.refuse(audit.EventRefused, err)
	}
	if !in.Upload {
		if err := r.readBody(hr, limit); err != nil {
			r.Close()
			return nil, err
		}
	}
	if caller.Watch != nil {
		r.ctx, r.cancel = caller.Watch(r.ctx)
	}
	if !caller.IsOperator() {
		r.leave = g.pacer.take(r.ctx, r.payer.Last())
	}
	return r, nil
}

// countOpen refuses an operator's credential that has too many requests open. A
// team needs no such check, since its door limits its connections.
func (r *Request) countOpen() error {
	if !r.Caller.IsOperator() || r.Caller.Local {
		return nil
	}
	if leave, ok := r.gate.open.take(r.Caller.RateKey); ok {
		r.leave = leave
		return nil
	}
	r.header.Set("Connection", "close")
	r.setRetryAfter(time.Second)
	return r.refuse(audit.EventRateLimited, problem.New(problem.Limited,
		"these credentials have %d calls and streams open; end one, or wait for one to finish", maxOpenRequests))
}

// Precheck checks the origin and address of a request that needs no credentials,
// and records a refusal.
func (g *Gate) Precheck(answer http.Header, hr *http.Request, precheck func(*http.Request) error) error {
	r := g.newRequest(answer, hr, Entrance{})
	if err := precheck(hr); err != nil {
		return r.refuse(audit.EventRefused, err)
	}
	return nil
}

func (g *Gate) newRequest(answer http.Header, hr *http.Request, in Entrance) *Request {
	g.Refresh()
	g.rates.dropEndedBlocks()
	r := &Request{gate: g, cfg: g.Config(), header: answer, began: time.Now(), ctx: hr.Context(), cancel: func() {}, leave: func() {}}
	if r.entry.SourceTeam = in.Team; in.Team == "" {
		r.entry.SourceTeam, r.entry.Peer = "unknown", hr.RemoteAddr
	}
	r.traceparent = hr.Header.Get("Traceparent")
	if in.Describe != nil {
		r.entry.Detail = in.Describe(hr)
	}
	return r
}

// Context ends when the caller goes away or its credential stops being good.
func (r *Request) Context() context.Context { return r.ctx }

// Close frees the request.
func (r *Request) Close() {
	r.cancel()
	r.leave()
}

// Limits returns the bounds on the request's shape.
func (r *Request) Limits() shape.Limits {
	l := r.cfg.Settings.Limits
	return shape.Limits{Depth: l.Depth, ArrayLength: l.ArrayLength, StringLength: l.StringLength}
}

func (r *Request) identify(c *Caller) {
	r.Caller, r.payer = c, r.gate.Rules.Payer(c.Chain)
	e := &r.entry
	e.Authenticated, e.SourceTeam, e.Identity, e.SSHSessionID = true, c.Chain.Last(), c.Identity, c.Binding
	if len(c.Chain) > 1 {
		e.Chain = c.Chain.String()
	}
	if c.Local {
		e.Peer = ""
	}
}

func tooLarge(limit int) error {
	return problem.New(problem.TooLarge, "the request is larger than %d bytes; send less at a time, or have settings.limits raised", limit)
}

// AuthFailureReasons are the reasons that metrics give for a door's refusals.
var AuthFailureReasons = []string{"missing_api_key", "invalid_api_key", "wrong_team", "wrong_binding", "invalid_credentials"}

func (r *Request) refuseCredentials(door string, err error) error {
	g, event, reason := r.gate, audit.EventAuthFailure, "invalid_credentials"
	switch {
	case errors.Is(err, trust.ErrNoKey):
		reason = "missing_api_key"
	case errors.Is(err, trust.ErrBadKey):
		reason = "invalid_api_key"
	case errors.Is(err, trust.ErrOtherTeam):
		reason = "wrong_team"
	case errors.Is(err, trust.ErrWrongBinding):
		event, reason = audit.EventHijack, "wrong_binding"
		g.Monitor.Notify(monitor.Alert{
			Name: monitor.WrongBinding, Team: door, Severity: monitor.Critical,
			Summary: "the key of " + door + " was used by something other than its own Claude",
		})
		defer g.Breakers.counts.add(door)
	}
	g.Monitor.AuthFailure(cmp.Or(door, "operator"), reason)
	var limited interface{ RetryAfter() time.Duration }
	if errors.As(err, &limited) {
		r.setRetryAfter(limited.RetryAfter())
	}
	return r.refuse(event, err)
}

func (r *Request) readBody(hr *http.Request, limit int) error {
	body, err := io.ReadAll(io.LimitReader(hr.Body, int64(limit)+1))
	switch {
	case len(body) > limit:
		return r.refuse(audit.EventTooLarge, tooLarge(limit))
	case err != nil:
		return r.refuse(audit.EventInvalid, problem.Private(problem.Invalid, "reading the body: %w", err).Saying("the body did not arrive whole"))
	case len(body) == 0:
		return nil
	}
	if r.Body, err = shape.Validate(body); err != nil {
		return r.Malformed(err)
	}
	return nil
}

// Handshake counts a request that runs no operation, such as MCP's initialize or
// tools/list. Such requests have a rate limit of their own.
func (r *Request) Handshake() error {
	defer r.setCallRateHeaders()
	if r.Caller.Local && r.Caller.IsOperator() {
		return nil
	}
	return r.spend(handshakeQuota(r.Caller, r.cfg))
}
