package daemon

import (
	"context"
	"io"
	"os"
	"runtime/debug"
	"sync"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/ops"
)

// Options say which daemon is meant.
type Options struct {
	Home       string
	ConfigPath string
	Version    string
	Console    io.Writer // gets a readable copy of the log, if set
	// OperatorPort, if set, takes the place of settings.httpsPort.
	OperatorPort *int
	Service      bool // a service manager runs it
}

// Run is the daemon. It returns after a clean shutdown, once ctx has ended or a
// client has asked it to stop. Unless the client said otherwise, Claudes
// that have work are left running for the next daemon.
func Run(ctx context.Context, o Options) error {
	h, err := acquire(ctx, o, false)
	if err != nil {
		return err
	}
	defer h.close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if os.Getenv("GOMEMLIMIT") == "" {
		// Go lets a heap double. With 200 teams calling, that peaks at 184 MB resident, against a target of 150.
		debug.SetMemoryLimit(108e6)
	}
	h.logCrashes()
	w, err := assemble(ctx, h, stop)
	if err != nil {
		h.log.Error().Err(err).Msg("daemon failed to start")
		return err
	}
	d, socket := w.daemon, &localSocket{home: h, handler: w.api.Socket()}
	d.configure(d.parts.Config())
	d.parts.Trust.Places.Compare(d.parts.Config())
	d.finishMoves(ctx)
	d.parts.EndUnwantedWork()
	d.importSessions(ctx)
	d.renewCertificate(ctx)

	var background sync.WaitGroup
	// The monitor outlasts ctx, so that it can deliver what the shutdown raises.
	monitoring, stopMonitoring := context.WithCancel(context.WithoutCancel(ctx))
	background.Go(func() { d.parts.Monitor.Run(monitoring, d.parts.MonitorState, w.respond) })
	background.Go(func() { d.sendNotifications(ctx) })
	background.Go(func() { d.keepMachineAwake(ctx) })
	d.parts.Teams.Resume()
	background.Go(func() { d.retireFreshJobs(ctx) })
	d.parts.Hosts.EndLeftovers(ops.Everyone, 0) // what the last run did not see end
	d.openPorts()
	if err = socket.open(); err == nil {
		d.log.Info().Str("version", o.Version).Int("pid", os.Getpid()).Msg("daemon started")
		background.Go(func() { config.Watch(ctx, d.ConfigPath, d.refresh) })
		background.Go(func() { d.upkeep(ctx) })
		background.Go(func() { w.env.TidyJobs(ctx) })
		if err = d.guardFiles(ctx, socket); err != nil {
			d.Stop()
			d.parts.EndAllWork() // no daemon could attach to what this one left
			defer d.recordLoss(err)
		}
	}

	d.parts.Teams.Detach()
	d.closePorts(socket.server)
	d.links.Close()
	stopMonitoring()
	background.Wait()
	d.log.Info().Msg("daemon stopped")
	return err
}
