package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) metricsCommand() *cobra.Command {
	var (
		in         wire.AnyTeam
		prometheus bool
	)
	cmd := command("metrics", "Sum up the teams' calls and refusals since the daemon started, and their cost for all time", func([]string) error {
		if !prometheus {
			return show(a, wire.Metrics, in, func(r *wire.MetricsSummary) { sayMetrics(r, in.Team != "") })
		}
		if a.json {
			return usagef("give --prometheus or --json, not both")
		}
		if err := a.ensureDaemon(); err != nil {
			return err
		}
		text, err := apiclient.Open(a.ctx, a.client, wire.Scrape, in)
		if err != nil {
			return err
		}
		defer func() { _ = text.Close() }()
		_, err = io.Copy(os.Stdout, text)
		return err
	})
	teamFlag(cmd, &in.Team, "team", "only this team, tool by tool")
	cmd.Flags().BoolVar(&prometheus, "prometheus", false, "print Prometheus's text format")
	return cmd
}

func sayMetrics(r *wire.MetricsSummary, byTool bool) {
	ms := func(v float64) string { return fmt.Sprintf("%.1f ms", v) }
	t := newTable("TEAM", "TUNNEL", "REQUESTS", "FAILED", "AUTH FAILURES", "DENIED", "RATE LIMITED", "MEAN TIME", "QUEUED", "COST")
	for _, s := range r.Teams {
		t.row(s.Team, s.Tunnel, s.Requests, s.Failures, s.AuthFailures, s.AuthzFailures, s.RateLimited, ms(s.MeanLatencyMS), s.Queued, fmt.Sprintf("$%.4f", s.CostUSD))
	}
	t.flush()
	if !byTool || len(r.Teams) == 0 || len(r.Teams[0].Tools) == 0 {
		return
	}
	say("")
	t = newTable("TOOL", "REQUESTS", "FAILED", "DENIED", "MEAN TIME")
	for _, s := range r.Teams[0].Tools {
		t.row(s.Tool, s.Requests, s.Failures, s.AuthzFailures, ms(s.MeanLatencyMS))
	}
	t.flush()
}

func (a *app) alertsCommand() *cobra.Command {
	return group("alerts", "List alerts, or test their channels",
		command("list", "List the alerts that are firing", func([]string) error {
			return show(a, wire.ListAlerts, wire.None{}, sayAlerts)
		}),
		command("test", "Send a test alert to every channel", func([]string) error { return a.testAlerts() }),
	)
}

func sayAlerts(r *wire.AlertList) {
	if len(r.Alerts) == 0 {
		say("no alert is firing")
		return
	}
	t := newTable("SEVERITY", "ALERT", "TEAM", "SINCE", "SUMMARY")
	for _, alert := range r.Alerts {
		t.row(alert.Severity, alert.Name, alert.Team, terminal.Relative(alert.Since.UnixMilli()), alert.Summary)
	}
	t.flush()
}

func (a *app) testAlerts() error {
	r, err := call(a, wire.TestAlerts, wire.None{})
	if err != nil {
		return err
	}
	if len(r.Channels) == 0 {
		return problem.New(problem.Invalid, "there is no alert channel to test").WithHint("add one under monitoring.alerts.channels in the config")
	}
	var verdict error
	for _, c := range r.Channels {
		if !c.OK {
			verdict = errReported
			complain(c.Channel+": "+c.Error, c.Hint)
		} else if !a.json {
			say("%s: delivered", c.Channel)
		}
	}
	if err := a.print(r, func() {}); err != nil {
		return err
	}
	return verdict
}
