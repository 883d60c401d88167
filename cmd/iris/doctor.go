package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/ops"
)

func (a *app) doctorCommand() *cobra.Command {
	return teamCommandOf("doctor [TEAM]", "Try each link between you and the teams, and say how to mend what fails", func(args []string) error {
		d, err := a.diagnose(optional(args, 0))
		if err == nil {
			err = a.print(d, func() { sayDiagnosis(d) })
		}
		if err == nil && !d.OK {
			return errReported
		}
		return err
	})
}

// diagnose reports a daemon that won't start as a failed check like any other.
func (a *app) diagnose(team string) (*ops.Diagnosis, error) {
	err := a.ensureDaemon()
	if err == nil {
		return call(a, ops.Doctor, ops.AnyTeam{Team: team})
	}
	_, configErr := a.loadConfig()
	checks := []ops.Check{ops.CheckOf("config", a.daemon.ConfigPath, configErr)}
	if configErr == nil {
		checks = append(checks, ops.CheckOf("daemon", "", err))
	}
	return &ops.Diagnosis{Checks: checks}, nil
}

func sayDiagnosis(d *ops.Diagnosis) {
	for _, c := range d.Checks {
		say("%-7s  %s: %s", c.Status, strings.TrimSpace(c.Team+" "+c.Name), c.Detail)
		if c.Remedy != "" {
			say("         hint: %s", c.Remedy)
		}
	}
}

func (a *app) configCommand() *cobra.Command {
	return group("config", "Check the config file", command("check", "Load the config file, and name what is wrong with it", func([]string) error {
		report := struct {
			Valid   bool     `json:"valid"`
			Path    string   `json:"path"`
			Teams   int      `json:"teams"`
			Notices []string `json:"notices"`
			Error   string   `json:"error,omitempty"`
		}{Path: a.daemon.ConfigPath, Notices: []string{}}
		cfg, err := a.loadConfig()
		if err != nil {
			report.Error = err.Error()
			return errors.Join(a.print(report, func() {}), err)
		}
		report.Valid, report.Teams, report.Notices = true, len(cfg.Teams), append(report.Notices, cfg.Notices...)
		return a.print(report, func() {
			for _, notice := range cfg.Notices {
				note("notice: %s", notice)
			}
			if _, err := os.Stat(report.Path); err != nil {
				say("there is no %s, which is valid: the defaults apply", report.Path)
			} else {
				say("%s is valid; teams: %d", report.Path, report.Teams)
			}
		})
	}))
}
