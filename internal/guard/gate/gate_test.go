package gate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/policy"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

const testTeams = `
settings: {limits: {requestBytes: 2048, stringLength: 100}}
api: {rateLimit: {maxRequests: 3}}
teams:
  alpha: {path: /a, reverseMcpRateLimit: {points: 12}}
  beta: {path: /b, reverseMcpPermissions: {allowedTools: [look, send], allowedTargets: [alpha, inanna]}}
  team-vault: {path: /v}
  inanna: &remote
    {path: /i, remote: i.example, enableReverseMcp: true, reverseMcpPermissions: {allowedTools: [look, send], allowedTargets: [alpha, beta, "team-new*"]}}
  enki: *remote
`

// world is a Gate, and its neighbours in memory.
type world struct {
	*Gate
	t          *testing.T
	teamAccess accessByTeam
	log        *journal
	alerts     *alerts
	ran        []string // the target of each operation that ran
}

type accessByTeam map[string]trust.TeamAccess

func (s accessByTeam) TeamAccess(team string) trust.TeamAccess { return s[team] }
func (s accessByTeam) Knows(team string) bool                  { _, ok := s[team]; return ok }

// journal keeps entries in a list. Only an intent needs the real log.
type journal struct {
	intents func() *audit.Log
	broken  error

	mu      sync.Mutex
	entries []audit.Entry
}

func (j *journal) Err() error                                             { return j.broken }
func (j *journal) AppendOrDefer(ctx context.Context, e audit.Entry) error { return j.Append(ctx, e) }

func (j *journal) Append(_ context.Context, e audit.Entry) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.broken == nil {
		j.entries = append(j.entries, e)
	}
	return j.broken
}

func (j *journal) Fold(ctx context.Context, e audit.Entry) (string, error) {
	return "folded", j.Append(ctx, e)
}

func (j *journal) Begin(ctx context.Context, e audit.Entry) (*audit.Intent, error) {
	if err := j.Append(ctx, e); err != nil {
		return nil, err
	}
	return j.intents().Begin(ctx, e)
}

func (j *journal) last() (e audit.Entry) {
	if len(j.entries) > 0 {
		e = j.entries[len(j.entries)-1]
	}
	return e
}

// alerts holds the open alerts, each as its name and team.
type alerts struct {
	Monitor
	open map[string]bool
}

func (*alerts) Request(string, string, bool, time.Duration) {}
func (*alerts) AuthFailure(string, string)                  {}
func (*alerts) AuthzFailure(string, string)                 {}
func (*alerts) RateLimited(string)                          {}
func (a *alerts) Raise(alert monitor.Alert)                 { a.open[alert.Name+" "+alert.Team] = true }
func (a *alerts) Notify(alert monitor.Alert)                { a.Raise(alert) }
func (a *alerts) Resolve(name, team string)                 { delete(a.open, name+" "+team) }

func newWorld(t *testing.T) *world {
	cfg, err := config.Parse([]byte(testTeams), "config.yaml", "/home")
	testbed.Must(t, err)
	w := &world{t: t, teamAccess: accessByTeam{}, alerts: &alerts{open: map[string]bool{}}}
	w.log = &journal{intents: sync.OnceValue(func() *audit.Log {
		dir := t.TempDir()
		secrets, err := keystore.Open(t.Context(), dir, keystore.File, keystore.Options{})
		testbed.Must(t, err)
		log, err := audit.Open(t.Context(), filepath.Join(dir, "audit.db"), secrets)
		testbed.Must(t, err)
		t.Cleanup(func() { _ = log.Close() })
		return log
	})}
	current := func() *config.Config { return cfg }
	rules := policy.Rules{Config: current, Trust: w.teamAccess}
	breakers := NewBreakers(BreakerOptions{Rules: rules, Audit: w.log, Monitor: w.alerts, Events: &events.Bus{}, Log: zerolog.Nop()})
	t.Cleanup(breakers.Close)
	w.Gate = New(Options{
		Config: current, Rules: rules, Audit: w.log, Monitor: w.alerts, Breakers: breakers, Log: zerolog.Nop(), Refresh: func() {},
	})
	t.Cleanup(w.Close)
	return w
}

type testArgs struct {
	Team string `json:"team"`
	From string `json:"fromTeam"`
	Text string `json:"text"`
}

func (a *testArgs) Target() *string  { return &a.Team }
func (a *testArgs) Claim() string    { return a.From }
func (a *testArgs) Describe() string { return "described" }

type testResult struct{ warnings []string }

func (r *testResult) Warn(text string) { r.warnings = append(r.warnings, text) }

// op returns one of a few operations. Each fails or panics if its text says so.
func (w *world) op(name string) *Op {
	op := map[string]*Op{
		"look":   {ForTeams: true, Effect: access.Reads, Permission: access.StatusRead},
		"send":   {ForTeams: true, Effect: access.Changes, Permission: access.TeamTell},
		"lent":   {ForTeams: true, Effect: access.Reads, Opaque: true},
		"poll":   {Effect: access.Observes, Permission: access.StatusRead},
		"revoke": {Effect: access.Withdraws, Permission: access.Admin, Event: "revoked"},
	}[name]
	op.Name, op.Keys, op.Unbounded = name, []string{"team", "fromTeam", "text"}, []string{"text"}
	op.Decode = func(raw json.RawMessage) (any, error) {
		args := &testArgs{}
		if json.Unmarshal(raw, args) != nil {
			return args, problem.New(problem.Invalid, "wrong type")
		}
		return args, nil
	}
	op.Run = func(_ context.Context, call *Call, args any) (any, error) {
		call.Progress(0, 0, "")
		a := args.(*testArgs)
		switch w.ran = append(w.ran, a.Team); a.Text {
		case "fail":
			return nil, problem.Private(problem.Failed, "/private/path").Saying("it failed").WithHint("mend it")
		case "panic":
			panic("/private/path")
		}
		return &testResult{}, nil
	}
	return op
}

// as returns the caller for a chain, for "owner", or for an operator's role.
func as(name string) *Caller {
	if grants, err := access.Role(name); err == nil {
		return &Caller{Identity: name, RateKey: name, Grants: grants}
	} else if name == "owner" {
		return &Caller{Identity: "local", Grants: access.Grants{"admin"}, Local: true, Owner: true}
	}
	return &Caller{Chain: access.ParseChain(name), Binding: name}
}

func entranceOf(c *Caller) Entrance {
	in := Entrance{Precheck: func(*http.Request) error { return nil }, Authenticate: func(*http.Request) (*Caller, error) { return c, nil }}
	if !c.IsOperator() {
		in.Team = c.Chain.Last()
	}
	return in
}

func post(body string) *http.Request {
	return httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
}

func (w *world) admit(c *Caller) *Request {
	w.t.Helper()
	r, err := w.Admit(http.Header{}, post(""), entranceOf(c))
	testbed.Must(w.t, err)
	w.t.Cleanup(r.Close)
	return r
}

type answer struct {
	status int
	text   string // the error and its hint, or the result's warnings
	header http.Header
}

func (w *world) serve(in Entrance, hr *http.Request, op string) answer {
	a := answer{status: http.StatusOK, header: http.Header{}}
	r, err := w.Admit(a.header, hr, in)
	if err == nil {
		defer r.Close()
		var result any
		if result, err = r.Do(r.Context(), Invocation{Op: w.op(op), Arguments: r.Body, Strict: true}); err == nil {
			a.text = strings.Join(result.(*testResult).warnings, "; ")
		}
	}
	if e, ok := errors.AsType[*Error](err); ok {
		a.status, a.text = e.Status, e.Error()+"|"+e.Hint
	} else if err != nil {
		w.t.Fatalf("%v is not an *Error", err)
	}
	return a
}

func (w *world) call(caller, op, body string) answer {
	return w.serve(entranceOf(as(caller)), post(body), op)
}

func (w *world) want(a answer, status int, text string) {
	w.t.Helper()
	if a.status != status || !strings.Contains(a.text, text) {
		w.t.Fatalf("got %d %q, want %d %q", a.status, a.text, status, text)
	}
}

func TestSecurityEveryCallIsDecidedAndRecorded(t *testing.T) {
	long := strings.Repeat("x", 200)
	for _, c := range []struct {
		caller, op, body string
		status           int
		text, event      string
	}{
		{"inanna", "look", `{"team":"alpha","fromTeam":"inanna"}`, 200, "", audit.EventCall},
		{"inanna", "look", `{"team":"inanna","text":"` + long + `"}`, 200, "", audit.EventCall},
		{"inanna", "send", `{"team":"alpha"}`, 200, "", audit.EventCall},
		{"alpha", "lent", `{"any":[{"shape":"` + long + `"}]}`, 200, "", audit.EventCall},
		{"viewer", "poll", `{}`, 200, "", audit.EventOperatorCall},
		{"owner", "poll", `{}`, 200, "", ""},
		{"admin", "revoke", `{"team":"gone"}`, 200, "", "revoked"},

		{"inanna", "look", `{"text":"` + strings.Repeat(long, 11) + `"}`, 413, "larger than 2048", audit.EventTooLarge},
		{"inanna", "look", `{"team":`, 400, "", audit.EventInvalid},
		{"inanna", "look", `[]`, 400, "", audit.EventInvalid},
		{"alpha", "lent", `[]`, 400, "JSON object", audit.EventInvalid},
		{"inanna", "look", `{"team":"alpha","TEAM":"vault"}`, 400, "", audit.EventInvalid},
		{"inanna", "look", `{"team":"` + long + `"}`, 400, "", audit.EventInvalid},
		{"inanna", "look", `{"other":1}`, 400, "unknown argument", audit.EventInvalid},
		{"inanna", "look", `{"text":1}`, 400, "wrong type", audit.EventCall},

		{"inanna", "look", `{"fromTeam":"alpha"}`, 403, "you are inanna", audit.EventCall},
		{"inanna", "lent", `{}`, 403, "tool lent is not allowed", audit.EventCall},
		{"inanna", "send", `{"team":"inanna"}`, 403, "target inanna is not", audit.EventCall},
		{"inanna", "look", `{"team":"vault"}`, 403, "target vault is not", audit.EventCall},
		{"inanna", "look", `{"team":"ghost"}`, 403, "target ghost is not", audit.EventCall},
		{"inanna", "look", `{"team":"new"}`, 403, "target new is not", audit.EventCall},
		{"inanna>alpha", "look", `{"team":"vault"}`, 403, "on its behalf", audit.EventCall},
		{"alpha", "revoke", `{}`, 403, "operator only", audit.EventCall},
		{"viewer", "send", `{}`, 403, "team:tell", audit.EventOperatorCall},
		{"viewer", "revoke", `{}`, 403, "admin", audit.EventOperatorCall},
		{"alpha", "look", `{"team":"ghost"}`, 404, "no team named", audit.EventCall},
	} {
		w := newWorld(t)
		a := w.call(c.caller, c.op, c.body)
		if a.status != c.status || !strings.Contains(a.text, c.text) || w.log.last().Event != c.event || (len(w.ran) == 1) != (c.status == 200) {
			t.Errorf("%s %s %.50s: got %d %q, ran %q, recorded %q", c.caller, c.op, c.body, a.status, a.text, w.ran, w.log.last().Event)
		}
	}
}

func TestSecurityHandlerGetsTheNameThatWasAuthorised(t *testing.T) {
	w := newWorld(t)
	w.teamAccess["team-removed"] = trust.TeamAccess{}
	w.call("alpha", "look", `{"team":"vault"}`)
	w.call("owner", "revoke", `{"team":"removed"}`)
	if want := []string{"team-vault", "team-removed"}; !slices.Equal(w.ran, want) || w.log.last().TargetTeam != want[1] {
		t.Fatalf("ran on %q, and recorded %+v", w.ran, w.log.last())
	}
}

func TestSecurityNoRecordNoAction(t *testing.T) {
	w := newWorld(t)
	w.log.broken = errors.New("disk full")
	w.want(w.call("inanna", "send", `{"team":"alpha"}`), 503, "audit log cannot be written")
	w.want(w.call("alpha", "lent", `{}`), 503, "")
	w.want(w.call("inanna", "lent", `{}`), 403, "")
	if len(w.ran) > 0 {
		t.Fatalf("ran unrecorded on %q", w.ran)
	}
	w.want(w.call("inanna", "look", `{}`), 503, "")
	w.want(w.call("viewer", "poll", `{}`), 503, "")
	w.want(w.call("owner", "revoke", `{}`), 200, "cannot record it yet")
}

func TestSecurityCausesStayOnThisMachine(t *testing.T) {
	for caller, reads := range map[string]bool{"owner": true, "alpha": true, "beta>alpha": true, "viewer": false, "inanna": false, "inanna>alpha": false} {
		for _, text := range []string{"fail", "panic"} {
			a := newWorld(t).call(caller, "look", `{"text":"`+text+`"}`)
			if a.status < 500 || strings.Contains(a.text, "/private/path") != reads {
				t.Errorf("%s gets %d %q from a handler told to %s", caller, a.status, a.text, text)
			}
		}
	}
	failure := problem.Private(problem.Failed, "/private/path").Saying("it failed").WithHint("mend it")
	for caller, want := range map[string]string{"admin": "/private/path mend it", "viewer": "it failed "} {
		if cause, remedy := (&Call{Caller: as(caller)}).Explain(failure); cause+" "+remedy != want {
			t.Errorf("%s is told %q and %q", caller, cause, remedy)
		}
	}
}

func TestSecurityOnlyTheKeysHolderIsCharged(t *testing.T) {
	for refusal, charged := range map[error]bool{trust.ErrNoKey: false, trust.ErrBadKey: false, trust.ErrOtherTeam: false, trust.ErrWrongBinding: true} {
		w, in := newWorld(t), entranceOf(as("inanna"))
		in.Authenticate = func(*http.Request) (*Caller, error) { return nil, refusal }
		in.Challenge = func(*http.Request) string { return "Bearer" }
		in.Describe = func(*http.Request) string { return "a stranger" }
		for range breakerThreshold {
			a := w.serve(in, post("{}"), "look")
			w.want(a, int(problem.KindOf(refusal)), refusal.Error())
			if challenged := a.header.Get("WWW-Authenticate") != ""; challenged != (a.status == 401) {
				t.Fatalf("%d came with the headers %v", a.status, a.header)
			}
		}
		if e := w.log.entries[0]; e.Authenticated || e.Detail != "a stranger" || w.alerts.open[monitor.WrongBinding+" inanna"] != charged {
			t.Errorf("%v: recorded %+v, and raised %v", refusal, e, w.alerts.open)
		}
		if shut := w.call("inanna", "look", "{}").status != 200; shut != charged {
			t.Errorf("after %v, whether the team is shut out is %t", refusal, shut)
		}
	}
}

func TestSecurityRequestsThatAreNotAdmitted(t *testing.T) {
	w, foreign := newWorld(t), entranceOf(as("admin"))
	foreign.Precheck = func(*http.Request) error { return problem.New(problem.Forbidden, "foreign origin") }
	w.want(w.serve(foreign, post("{}"), "look"), 403, "foreign origin")
	if w.Precheck(http.Header{}, post(""), foreign.Precheck) == nil || w.Precheck(http.Header{}, post(""), entranceOf(as("admin")).Precheck) != nil {
		t.Error("Precheck does not follow the entrance")
	}

	unannounced := post(strings.Repeat(" ", 3000))
	unannounced.ContentLength = -1
	w.want(w.serve(entranceOf(as("inanna")), unannounced, "look"), 413, "")
	torn := httptest.NewRequest(http.MethodPost, "/", iotest.ErrReader(errors.New("reset")))
	w.want(w.serve(entranceOf(as("inanna")), torn, "look"), 400, "did not arrive whole")

	revoked := as("admin")
	revoked.Watch = func(ctx context.Context) (context.Context, context.CancelFunc) {
		ctx, cancel := context.WithCancel(ctx)
		cancel()
		return ctx, cancel
	}
	w.want(w.serve(entranceOf(revoked), post("{}"), "look"), 401, "ended before")

	for range maxOpenRequests {
		w.admit(as("viewer"))
	}
	w.want(w.call("viewer", "look", "{}"), 429, "calls and streams open")
	if len(w.ran) > 0 {
		t.Fatalf("ran on %q", w.ran)
	}
	w.want(w.call("admin", "look", "{}"), 200, "")
}

// Whatever is offered to a caller it may call, and nothing else.
func TestSecurityListingsAgreeWithCalls(t *testing.T) {
	scoped := as("admin")
	scoped.Tools = []string{"lo*"}
	for _, c := range []*Caller{as("alpha"), as("beta"), as("inanna>alpha"), as("stranger"), as("viewer"), as("owner"), scoped} {
		for _, name := range []string{"look", "lent", "poll", "revoke"} {
			w := newWorld(t)
			offered := w.admit(c).Offered()(w.op(name))
			if a := w.serve(entranceOf(c), post("{}"), name); offered != (a.status == 200) {
				t.Errorf("%s: %s is offered: %t; calling it gives %d %s", cmp.Or(c.Identity, c.Binding), name, offered, a.status, a.text)
			}
		}
	}

	w := newWorld(t)
	r, op := w.admit(as("inanna")), w.op("look")
	op.Run = func(_ context.Context, call *Call, _ any) (any, error) {
		return fmt.Sprint(call.Reaches("alpha"), call.Reaches("inanna"), call.Reaches("team-vault")), nil
	}
	if reach, err := r.Do(t.Context(), Invocation{Op: op, Arguments: []byte("{}")}); reach != "true true false" {
		t.Errorf("inanna's reach is %v (%v)", reach, err)
	}
}
