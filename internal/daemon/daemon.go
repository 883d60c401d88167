package daemon

import (
	"context"
	"os"
	"runtime"

	"github.com/iris-teams/iris/internal/api/dashboard"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/reversemcp"
)

// daemon keeps the parts in step with the config, and does their upkeep. It
// implements ops.Daemon.
type daemon struct {
	*home
	cfg      *configFile
	storage  *storage
	parts    *ops.Parts
	reporter *reporter
	mcp      *reversemcp.Server
	auth     *auth.Authenticator // nil while offline
	links    *dashboard.Links
	ports    *ports

	stop      context.CancelFunc
	upkeepNow chan struct{} // asks for a round of upkeep
	failures  failures
}

// Stop implements ops.Daemon.
func (d *daemon) Stop() { d.stop() }

// Info implements ops.Daemon.
func (d *daemon) Info() wire.DaemonInfo {
	return wire.DaemonInfo{
		PID: os.Getpid(), Version: d.Version, StartedAt: d.started.UnixMilli(), Home: d.Home, ConfigPath: d.ConfigPath,
		Keystore: string(d.parts.Keystore.Backend()), APIURL: d.ports.url(operatorPort), DashboardURL: d.dashboardURL(),
		Goroutines: runtime.NumGoroutine(), Service: d.Service,
	}
}

// AccessChanged implements ops.Daemon.
func (d *daemon) AccessChanged() {
	d.parts.Hosts.CloseUnwantedDoors()
	d.parts.EndUnwantedWork()
	d.parts.Teams.Recheck()
	d.parts.Monitor.StateChanged()
	d.mcp.ToolsChanged()
	d.parts.Events.Publish(events.Event{Type: events.Changed}, nil)
}
