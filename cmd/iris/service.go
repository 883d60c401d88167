package main

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/daemon/service"
	"github.com/iris-teams/iris/internal/observe/logs"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

const serviceStartTimeout = 30 * time.Second

type serviceState struct {
	File      string `json:"file"`
	Installed bool   `json:"installed"`
	Started   bool   `json:"started"`
}

func (a *app) serviceCommand() *cobra.Command {
	var carried []string
	install := command("install", "Start the daemon now and at each login, with systemd or launchd", func([]string) error {
		return a.installService(carried)
	})
	install.Flags().StringArrayVar(&carried, "env", nil, "also give the service this `variable`, with the value that it has now")
	run := command("run", "Be the service's process", func([]string) error {
		a.daemon.Service = true
		a.updateService()
		err := a.runDaemon(true)
		if errors.Is(err, daemon.ErrRunning) { // a failure would have the manager try again and again
			terminal.Note("a daemon is already running, so the service has nothing to do")
			return nil
		}
		return err
	})
	run.Hidden = true
	return group("service", "Have the system start the daemon at login, and restart it after a crash", install, run,
		command("uninstall", "Stop the service and remove it", func([]string) error { return a.uninstallService() }))
}

// updateService has the manager leave local Claudes running, if an earlier release installed the service.
func (a *app) updateService() {
	manager, err := service.Find()
	if err == nil {
		err = manager.Update(a.ctx)
	}
	if err != nil {
		terminal.Note("warning: cannot update the service, so a restart may end local work: %v", err)
	}
}

func (a *app) installService(carried []string) error {
	if err := notUnderTeam("install the service"); err != nil {
		return err
	}
	if err := daemon.RefuseTeams(a.ctx, a.daemon.Home); err != nil {
		return err
	}
	manager, err := service.Find()
	if err != nil {
		return err
	}
	spec, err := a.serviceSpec(carried)
	if err != nil {
		return err
	}
	if _, err := a.loadConfig(); err != nil { // a running daemon survives a bad edit; a new one would not start
		return err
	}
	if err := manager.Install(a.ctx, spec); err != nil {
		return err
	}
	started, err := a.switchToService(manager)
	if err != nil {
		return err
	}
	return a.print(serviceState{manager.File, true, started}, func() {
		say("installed %s", manager.File)
		if started {
			say("the daemon is running as a service, and will start at each login")
		} else {
			say("the running daemon has unfinished messages, so it was left alone; the service takes over when you run this again, or after a restart")
		}
	})
}

func (a *app) serviceSpec(carried []string) (service.Spec, error) {
	self, err := stablePath()
	env := map[string]string{"IRIS_HOME": a.daemon.Home}
	for _, name := range append([]string{"PATH", "CLAUDE_CONFIG_DIR"}, carried...) {
		if value, set := os.LookupEnv(name); set {
			env[name] = value
		} else if slices.Contains(carried, name) {
			return service.Spec{}, usagef("--env takes the name of a variable that is set here")
		}
	}
	maps.Copy(env, a.homeVariables())
	for _, name := range []string{"ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN"} {
		if os.Getenv(name) != "" && env[name] == "" {
			terminal.Note("the service will not have %s; if local teams log in with it, add --env %[1]s", name)
		}
	}
	log := filepath.Join(filepath.Dir(logs.Path(a.daemon.Home)), "service.log")
	return service.Spec{Program: self, Args: []string{"service", "run"}, Env: env, Log: log}, err
}

// switchToService replaces a running daemon with the service's, unless that would
// interrupt a message.
func (a *app) switchToService(manager *service.Manager) (started bool, err error) {
	switch status, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{}); {
	case errors.Is(err, apiclient.ErrDown):
	case err != nil || slices.ContainsFunc(status.Teams, hasWork):
		return false, err
	default:
		if err := a.shutDown(true); err != nil {
			return false, err
		}
	}
	err = a.startService(manager)
	return err == nil, err
}

// startService returns once the service's daemon answers.
func (a *app) startService(manager *service.Manager) error {
	if err := manager.Restart(a.ctx); err != nil {
		return problem.Private(problem.Failed, "%w", err).WithHint("%s", manager.LogHint)
	}
	for deadline := time.Now().Add(serviceStartTimeout); a.client.Ping(a.ctx) != nil; time.Sleep(20 * time.Millisecond) {
		if err := a.ctx.Err(); err != nil {
			return err
		}
		if time.Now().After(deadline) {
			return problem.New(problem.Failed, "the service is installed, but its daemon did not start").
				WithHint("%s; if the config uses a variable, pass it with --env", manager.LogHint)
		}
	}
	return nil
}

func hasWork(t wire.TeamOverview) bool {
	return slices.ContainsFunc(t.Conversations, func(c wire.ConversationInfo) bool {
		return c.State == wire.Busy || c.State == wire.Waking || c.Queued > 0 || len(c.Tasks) > 0 || c.UnattendedSince != 0
	})
}

// endServiceWork stops the service's daemon and its Claudes, which the manager's signal
// would leave running. It does not touch a daemon that was started in another way.
func (a *app) endServiceWork(manager *service.Manager) error {
	if installed, err := manager.Installed(); !installed {
		return err
	}
	if status, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{}); err == nil && !status.Daemon.Service {
		return nil
	}
	_, err := a.stopAll()
	return err
}

func (a *app) uninstallService() error {
	if err := notUnderTeam("remove the service"); err != nil {
		return err
	}
	if err := daemon.RefuseTeams(a.ctx, a.daemon.Home); err != nil {
		return err
	}
	manager, err := service.Find()
	if err != nil {
		return err
	}
	if err := a.endServiceWork(manager); err != nil {
		return err
	}
	removed, err := manager.Uninstall(a.ctx)
	if err != nil {
		return err
	}
	return a.print(serviceState{File: manager.File}, func() {
		if removed {
			say("removed %s; commands start the daemon when they need it", manager.File)
		} else {
			say("the service is not installed")
		}
	})
}
