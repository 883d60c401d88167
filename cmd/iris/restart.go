package main

import (
	"errors"
	"net/http"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/daemon/service"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// shutDown stops the running daemon, says what that interrupts, and waits until
// it has gone. With keepWork, the teams work on.
func (a *app) shutDown(keepWork bool) error {
	o, err := apiclient.Call(a.ctx, a.client, wire.StopDaemon, wire.StopArgs{KeepWork: keepWork})
	refusal, refused := errors.AsType[*apiclient.Error](err)
	switch {
	case refused && keepWork && refusal.Status == http.StatusBadRequest:
		terminal.Note("warning: the running daemon is too old to leave work running")
		return a.shutDown(false)
	case refused || errors.Is(err, apiclient.ErrDown):
		return err
	// Any other error means that the daemon exited before its answer arrived.
	case err == nil:
		noteWarnings(o)
	}
	return daemon.AwaitExit(a.ctx, a.daemon.Home)
}

func (a *app) restartDaemon() error {
	if _, err := a.loadConfig(); err != nil { // a running daemon survives a bad edit; a new one would not start
		return err
	}
	status, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{})
	if err == nil {
		err = a.shutDown(true)
	}
	if err != nil && !errors.Is(err, apiclient.ErrDown) {
		return err
	}
	if status != nil && status.Daemon.Service {
		var manager *service.Manager
		if manager, err = service.Find(); err == nil {
			err = a.startService(manager)
		}
	} else {
		err = a.ensureDaemon()
	}
	if err != nil {
		return err
	}
	return a.daemonStatus()
}
