package gate

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

// Recorder is the audit log.
type Recorder interface {
	Begin(context.Context, audit.Entry) (*audit.Intent, error)
	Append(context.Context, audit.Entry) error
	Fold(context.Context, audit.Entry) (requestID string, err error)
	AppendOrDefer(context.Context, audit.Entry) error
	Err() error
}

// Rules says what a chain may do, and whose limits it spends. policy.Rules
// implements it.
type Rules interface {
	Decider(access.Chain) func(access.Request) access.Decision
	// Remedy returns a hint with the command that would allow a refused request, or "".
	Remedy(access.Decision, access.Request) string
	HasRemote(access.Chain) bool
	// Payer returns the start of the chain whose budgets the chain spends.
	Payer(access.Chain) access.Chain
	// MayPassFiles returns an error unless files may pass between a chain's teams.
	MayPassFiles(access.Chain) error
	// Knows reports whether anything is on record for a team, in the config or not.
	Knows(team string) bool
	KnowsJobsOf(team string) bool
}

// Monitor counts requests and raises alerts.
type Monitor interface {
	Request(team, tool string, ok bool, took time.Duration)
	AuthFailure(team, reason string)
	AuthzFailure(team, tool string)
	RateLimited(team string)
	Raise(monitor.Alert)
	Notify(monitor.Alert)
	Resolve(name, team string)
}

// Publisher is the event bus.
type Publisher interface {
	Publish(e events.Event, data any)
}

// Options are a Gate's parts.
type Options struct {
	Config   func() *config.Config
	Rules    Rules
	Audit    Recorder
	Monitor  Monitor
	Breakers *Breakers
	Tracer   Tracer // may be nil
	Log      zerolog.Logger
	// Refresh is called before each request is checked. It picks up an edit to the
	// config, so that the edit applies to the very next call.
	Refresh func()
	// Ask puts a call to a person, because it matches the rule in askTools. It
	// returns nil once they have approved it.
	Ask func(ctx context.Context, call *Call, arguments json.RawMessage, rule string) error
}

// Gate is shared by every entrance.
type Gate struct {
	Options
	rates   *rates
	tarpit  *tarpit
	pacer   *pacer
	open    *openRequests
	running atomic.Int64
}

// New returns a Gate that Close must follow.
func New(o Options) *Gate {
	return &Gate{Options: o, rates: newRates(), tarpit: &tarpit{}, pacer: &pacer{teams: map[string]*teamPace{}}, open: &openRequests{open: map[string]int{}}}
}

// Close waits up to three seconds for running operations to record their outcomes.
// The listeners must be closed first, which cancels those operations.
func (g *Gate) Close() {
	for deadline := time.Now().Add(3 * time.Second); g.running.Load() > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
}
