package daemon

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/ops/checkup"
)

// saveQuietTime is how long a file must stay unchanged to count as saved. Some
// editors empty a file and then write it, and it must not be read in between.
const saveQuietTime = 40 * time.Millisecond

// ConfigErr implements ops.Daemon.
func (d *daemon) ConfigErr() error { return d.cfg.err() }

// refresh reloads a file that has changed. It costs one stat when none has.
func (d *daemon) refresh() {
	if d.parts.Trust.Places.Due.Load() { // a connection has found a team in another place
		d.retryMoves(context.Background())
	}
	changed := func() bool { return !unchanged(stat(d.ConfigPath), d.cfg.last.Load().file) }
	if !changed() {
		return
	}
	d.cfg.reloading.Lock()
	defer d.cfg.reloading.Unlock()
	if !changed() {
		return
	}
	for range 25 {
		before := stat(d.ConfigPath)
		time.Sleep(saveQuietTime)
		if now := stat(d.ConfigPath); unchanged(before, now) && now != nil && now.Size() > 0 {
			break
		}
	}
	_ = d.reload()
}

// Reload implements ops.Daemon.
func (d *daemon) Reload() error {
	d.cfg.reloading.Lock()
	defer d.cfg.reloading.Unlock()
	return d.reload()
}

func (d *daemon) reload() error {
	file := stat(d.ConfigPath)
	cfg, err := config.Load(d.ConfigPath, d.Home)
	switch {
	case err != nil || d.offline:
	case file == nil && len(d.parts.Config().Teams) > 0:
		err = problem.Private(problem.Invalid, "%s has gone", d.ConfigPath).WithHint("put it back, or restart the daemon to run without one")
	default:
		err = d.auth.Configure(cfg.API)
	}
	// The result is stored last. A call that finds the file unchanged does not
	// wait for the reload, so the new config must be in force by then.
	defer d.parts.Events.Publish(events.Event{Type: events.Changed}, nil)
	defer d.cfg.last.Store(&loadResult{file, err})
	if err != nil {
		d.log.Error().Err(err).Msg("the edited config is refused, and the running one stays in force")
		return err
	}
	d.endRemoved(cfg)
	d.parts.Trust.Places.Compare(cfg)
	d.cfg.current.Store(cfg)
	d.parts.Allowances.EndMoved(context.Background())
	if d.offline {
		return nil
	}
	d.finishMoves(context.Background())
	d.configure(cfg)
	d.parts.Hosts.CutRefusedLinks()
	d.loadCertificate()
	d.openPorts()
	d.AccessChanged()
	d.askForUpkeep()
	d.log.Info().Msg("config reloaded")
	d.reporter.record(context.Background(), "config_reloaded", "", "")
	return nil
}

// endRemoved cancels the messages sent by teams that next no longer has. Otherwise
// they could be delivered with the rights of a later team of the same name.
func (d *daemon) endRemoved(next *config.Config) {
	for name := range d.parts.Config().Teams {
		if _, kept := next.Teams[name]; !kept {
			d.parts.Teams.Cancel(ops.WorkingFor(name), true, problem.New(problem.Conflict, "%s was removed", name))
		}
	}
}

// configure hands a config to the parts that keep something of it.
func (d *daemon) configure(cfg *config.Config) {
	if level, err := zerolog.ParseLevel(cfg.Settings.LogLevel); err == nil {
		zerolog.SetGlobalLevel(level)
	}
	d.parts.Upstreams.Configure(cfg.Upstreams)
	d.parts.Monitor.Configure(cfg)
	d.reporter.tracer.Configure(cfg.Monitoring.Tracing)
	for _, notice := range checkup.Notices(cfg) {
		d.log.Warn().Str("notice", notice).Msg("config notice")
	}
	for _, warning := range d.auth.Warnings() {
		d.log.Warn().Str("warning", warning).Msg("a protection is turned off")
	}
}
