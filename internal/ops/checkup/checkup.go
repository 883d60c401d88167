// Package checkup looks a daemon over and says what is wrong: doctor's checks, the
// security checklists and review, the findings of a status, and notices about rules.
// It changes nothing. Package ops calls it for callers that the gate has authorised.
package checkup

import (
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/guard/policy"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// Checker has the parts to look at. Its methods that take a team's name cover every
// team if that is "".
type Checker struct {
	Daemon      Daemon
	Config      func() *config.Config
	ConfigPath  string
	Collector   string // the host that gets the traces, or ""
	Rules       policy.Rules
	Policy      *policy.Conversations
	Gate        *gate.Gate
	Trust       *trust.Registry
	Certificate *trust.Certificate
	Hosts       *host.Hosts
	Upstreams   *upstream.Manager
	Audit       *audit.Log
	Keystore    *keystore.Store
	Keys        *auth.Keys
	Monitor     *monitor.Monitor
}

// Daemon is what only the running daemon knows of itself.
type Daemon interface {
	Health() []wire.Finding
	// ConfigErr returns why the file is not the config in force, or nil.
	ConfigErr() error
}
