package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/daemon/service"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

type daemonState struct {
	Running bool `json:"running"`
	*wire.DaemonInfo
}

func (a *app) daemonCommand() *cobra.Command {
	var quiet bool
	run := command("run", "Run the daemon in the foreground", func([]string) error { return a.runDaemon(quiet) })
	run.Flags().BoolVar(&quiet, "quiet", false, "log to the file only")
	return group("daemon", "Start, stop or check the daemon", run,
		command("start", "Start the daemon in the background, unless it is running", func([]string) error {
			if err := a.ensureDaemon(); err != nil {
				return err
			}
			return a.daemonStatus()
		}),
		command("stop", "Stop the daemon and every Claude that it runs", func([]string) error { return a.stopDaemon() }),
		command("restart", "Replace the daemon; the teams work on meanwhile", func([]string) error { return a.restartDaemon() }),
		command("status", "Say whether the daemon is running; exit 1 if not", func([]string) error { return a.daemonStatus() }),
	)
}

func (a *app) runDaemon(quiet bool) error {
	if !quiet {
		a.daemon.Console = os.Stderr
	}
	child.WithholdDescriptors()
	// These signals are caught and not ignored, because Claude would inherit an
	// ignored signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(a.ctx, syscall.SIGHUP)
	defer stop()
	return daemon.Run(ctx, a.daemon)
}

func (a *app) daemonStatus() error {
	status, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{})
	if errors.Is(err, apiclient.ErrDown) {
		return errors.Join(a.print(daemonState{}, func() { say("the daemon is not running") }), errReported)
	} else if err != nil {
		return err
	}
	d := status.Daemon
	return a.print(daemonState{true, &d}, func() {
		say("the daemon is running: pid %d, version %s, started %s", d.PID, d.Version, terminal.Relative(d.StartedAt))
	})
}

func (a *app) stopDaemon() error {
	wasRunning, err := a.stopAll()
	if err != nil {
		return err
	}
	if !wasRunning {
		return a.print(daemonState{}, func() { say("the daemon is not running") })
	}
	return a.print(daemonState{}, func() { say("the daemon has stopped") })
}

// stopAll stops the daemon and every Claude, also those that an earlier daemon left.
func (a *app) stopAll() (wasRunning bool, err error) {
	// A daemon may be running although its socket is missing for the moment. Wait
	// until it either answers or is gone.
	if errors.Is(a.client.Ping(a.ctx), apiclient.ErrDown) {
		if err := daemon.AwaitStable(a.ctx, a.daemon.Home); err != nil {
			return false, err
		}
	}
	err = a.shutDown(false)
	if errors.Is(err, apiclient.ErrDown) {
		if daemon.LeftRunning(a.ctx, a.daemon.Home) { // Claudes left by a daemon that crashed or got a signal
			o, err := call(a, wire.StopDaemon, wire.StopArgs{})
			if err != nil {
				return false, err
			}
			noteWarnings(o)
		}
		return false, nil
	}
	return true, err
}

// daemonCrashed reports whether the daemon has left its socket behind, which a clean
// stop does not, and no service manager will start it again.
func (a *app) daemonCrashed() bool {
	socket, err := wire.SocketPath(a.daemon.Home)
	if err != nil {
		return false
	}
	_, err = os.Lstat(socket)
	return err == nil && !serviceInstalled()
}

func serviceInstalled() bool {
	manager, err := service.Find()
	if err == nil {
		_, err = os.Stat(manager.File)
	}
	return err == nil
}
