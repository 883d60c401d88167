package ops

import (
	"context"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/guard/policy"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

// Env is what handlers work with.
type Env struct {
	*Parts
	Daemon Daemon
	Gate   *gate.Gate
}

// Parts are the parts of iris that do the work. None of them refers to the Daemon,
// the Gate or an operation. Offline, Audit and Keystore are nil if they could not be opened.
type Parts struct {
	Config      func() *config.Config // the one in force
	Rules       policy.Rules          // what a chain may call
	Policy      *policy.Conversations // who may be woken, and what needs a person
	Home        string
	ConfigPath  string
	Offline     bool     // a command is standing in for the daemon, and keeps nothing in memory
	StateUnread bool     // Offline only: iris.db could not be opened, and an empty one stands in
	DB          *sqlx.DB // iris.db
	Teams       *team.Manager
	Jobs        *jobs.Store
	Trust       *trust.Registry
	Certificate *trust.Certificate
	Hosts       *host.Hosts
	Approvals   *approval.Queue
	Allowances  *approval.Allowances
	Upstreams   *upstream.Manager
	Audit       *audit.Log
	Keystore    *keystore.Store
	Keys        *auth.Keys
	Monitor     *monitor.Monitor
	Events      *events.Bus
	Files       *files.Mover
	Tracer      Tracer
	Waits       *waits.List
}

// Tracer follows messages as traces.
type Tracer interface {
	// Sending puts a message that is about to be sent in the trace of ctx. done must
	// follow the attempt, whether or not it succeeds.
	Sending(ctx context.Context, messageID string) (done func())
	// Collector returns the host that gets the spans, or "" while tracing is off.
	Collector() string
}

// Daemon is the part of the running daemon that operations steer.
type Daemon interface {
	checkup.Daemon
	Info() wire.DaemonInfo
	// Reload reads the config file again. A bad one leaves the old in force.
	Reload() error
	// AccessChanged makes doors, processes and clients follow a change to a
	// team's access, key or certificate.
	AccessChanged()
	// LoginLink returns a single-use address that signs in to the dashboard.
	LoginLink() (string, error)
	// Stop begins a clean shutdown, and returns. Claudes that have work are left running.
	Stop()
}
