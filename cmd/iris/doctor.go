package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) doctorCommand() *cobra.Command {
	return teamCommandOf("doctor [TEAM]", "Try each link between you and the teams, and say how to mend what fails", func(args []string) error {
		d, err := a.diagnose(wire.AnyTeam{Team: optional(args, 0)})
		if err == nil {
			err = a.print(d, func() {})
		}
		if err == nil && !d.OK {
			return errReported
		}
		return err
	})
}

// diagnose prints each check as it is made, unless JSON was asked for. It
// reports a daemon that won't start as a failed check like any other.
func (a *app) diagnose(in wire.AnyTeam) (*wire.Diagnosis, error) {
	if err := a.confirmHostKeys(in.Team); err != nil {
		return nil, err
	}
	defer a.ui.SayWaits()()
	err := a.ensureDaemon()
	if err == nil && a.json {
		return call(a, wire.Doctor, in)
	} else if err == nil {
		return a.followDoctor(in)
	}
	_, configErr := a.loadConfig()
	checks := []wire.Check{wire.CheckOf("config", a.daemon.ConfigPath, configErr)}
	if configErr == nil {
		checks = append(checks, wire.CheckOf("daemon", "", err))
	}
	if !a.json {
		sayChecks(checks...)
	}
	return &wire.Diagnosis{Checks: checks}, nil
}

func (a *app) followDoctor(in wire.AnyTeam) (*wire.Diagnosis, error) {
	steps, err := apiclient.Open(a.ctx, a.client, wire.DoctorSteps, in)
	if err != nil {
		return nil, err
	}
	defer func() { _ = steps.Close() }()
	defer a.warnOfOtherConfig()
	d := &wire.Diagnosis{OK: true}
	for lines := json.NewDecoder(steps); ; {
		var c wire.Check
		if err := lines.Decode(&c); errors.Is(err, io.EOF) {
			return d, nil
		} else if err != nil {
			return nil, cmp.Or(a.ctx.Err(), fmt.Errorf("the daemon stopped before the checks ended: %w", err))
		}
		sayChecks(c)
		d.OK = d.OK && c.Status != "failed"
	}
}

func sayChecks(checks ...wire.Check) {
	for _, c := range checks {
		say("%-7s  %s: %s", c.Status, strings.TrimSpace(c.Team+" "+c.Name), c.Detail)
		if c.Hint != "" {
			say("         hint: %s", c.Hint)
		}
	}
}
