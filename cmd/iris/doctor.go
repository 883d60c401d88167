package main

import (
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
		if isTerminal(os.Stderr) && !a.json {
			note("trying each link; one that does not answer takes until its timeout")
		}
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
		if c.Hint != "" {
			say("         hint: %s", c.Hint)
		}
	}
}
