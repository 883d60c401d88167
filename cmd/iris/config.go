package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/ops/checkup"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

// configReport is what "config check" finds.
type configReport struct {
	Valid   bool     `json:"valid"`
	Path    string   `json:"path"`
	Teams   int      `json:"teams"`
	Notices []string `json:"notices"`
	Error   string   `json:"error,omitempty"` // the first of Errors, with their number
	Errors  []string `json:"errors,omitempty"`
}

func (a *app) configCommand() *cobra.Command {
	return group("config", "Edit and check the config file",
		command("edit", "Open the config in $VISUAL or $EDITOR, and save it once it is valid", func([]string) error { return a.editConfig() }),
		command("check", "Load the config file, and name what is wrong with it", func([]string) error { return a.checkConfig() }))
}

func (a *app) checkConfig() error {
	report := configReport{Path: a.daemon.ConfigPath, Notices: []string{}}
	cfg, err := a.loadConfig()
	if err != nil {
		report.Error = err.Error()
		for _, mistake := range config.Mistakes(err) {
			report.Errors = append(report.Errors, mistake.Error())
			complain(mistake.Error(), problem.Hint(mistake))
		}
		return errors.Join(a.print(report, func() {}), errReported)
	}
	report.Valid, report.Teams, report.Notices = true, len(cfg.Teams), append(report.Notices, checkup.Notices(cfg)...)
	report.Notices = append(report.Notices, missingFolders(cfg)...)
	report.Notices = a.withDaemonNotices(report.Notices)
	return a.print(report, func() {
		for _, notice := range report.Notices {
			terminal.Note("notice: %s", notice)
		}
		if _, err := os.Stat(report.Path); err != nil {
			say("there is no %s, which is valid: the defaults apply", report.Path)
		} else {
			say("%s is valid; teams: %d", report.Path, report.Teams)
		}
	})
}

// withDaemonNotices adds the notices about rules for lent tools. Only a running
// daemon can give them, since only it knows those tools.
func (a *app) withDaemonNotices(notices []string) []string {
	ctx, cancel := context.WithTimeout(a.ctx, 2*time.Second)
	defer cancel()
	o, err := apiclient.Call(ctx, a.client, wire.Status, wire.StatusArgs{})
	if err != nil || !sameFile(o.Daemon.ConfigPath, a.daemon.ConfigPath) {
		return notices
	}
	for _, f := range o.Health {
		if f.Code == "config_notice" && strings.Contains(f.Message, "__") && !slices.ContainsFunc(notices, sameRule(f.Message)) {
			notices = append(notices, f.Message)
		}
	}
	return notices
}

// sameRule matches the notices that are about the same pattern as this one.
func sameRule(notice string) func(string) bool {
	rule, _, _ := strings.Cut(notice, " matches no tool")
	return func(other string) bool { return strings.HasPrefix(other, rule) }
}

// missingFolders names the local teams that could not wake now. The daemon does
// not look, since a folder on a lost network mount would hold up its status.
func missingFolders(cfg *config.Config) (notices []string) {
	for _, name := range cfg.TeamNames() {
		if t := cfg.Teams[name]; !t.IsRemote() {
			if info, err := os.Stat(t.Path); err != nil || !info.IsDir() {
				notices = append(notices, fmt.Sprintf("teams.%s.path: there is no folder at %s; create it, or correct the path", name, t.Path))
			}
		}
	}
	return notices
}

// otherConfig reports a running daemon that reads another file than the one that
// this command was given.
func (a *app) otherConfig(ctx context.Context) error {
	if os.Getenv("IRIS_CONFIG_PATH") == "" {
		return nil
	}
	o, err := apiclient.Call(ctx, a.client, wire.Status, wire.StatusArgs{})
	if err != nil || sameFile(o.Daemon.ConfigPath, a.daemon.ConfigPath) {
		return nil // the command itself will report any error
	}
	return problem.New(problem.Conflict, "the running daemon reads %s, but IRIS_CONFIG_PATH names %s", o.Daemon.ConfigPath, a.daemon.ConfigPath).
		WithHint(`run "iris daemon stop" to change files, or set IRIS_HOME too for a second daemon`)
}

func (a *app) warnOfOtherConfig() {
	ctx, cancel := context.WithTimeout(a.ctx, 10*time.Second)
	defer cancel()
	if err := a.otherConfig(ctx); err != nil {
		terminal.Note("warning: %s", err)
	}
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return a == b || (errA == nil && errB == nil && os.SameFile(first, second))
}

// warnOfConfig warns if the daemon has refused the latest edit of the config. The
// user may believe that a tighter rule is in force.
func (a *app) warnOfConfig(team string) {
	o, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{Team: team})
	if err != nil {
		return
	}
	for _, f := range o.Health {
		if f.Code == wire.ConfigInvalid {
			terminal.Note("warning: %s", f.Message)
		}
	}
}
