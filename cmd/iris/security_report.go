package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) securityReportCommand() *cobra.Command {
	var args wire.SecurityReportArgs
	cmd := command("security-report", "Evaluate the security checklists; exit 1 if an item fails", func([]string) error {
		report, err := call(a, wire.ReportSecurity, args)
		if err == nil {
			err = a.print(report, func() { saySecurityReport(report) })
		}
		if err == nil && !report.OK {
			return errReported
		}
		return badArguments(err)
	})
	cmd.Example = `  iris security-report --team inanna --since "24 hours ago"`
	teamFlag(cmd, &args.Team, "team", "add the facts for a review of an incident with this team")
	cmd.Flags().StringVar(&args.Since, "since", "", "add the facts for a review from this `time` on (default 7d)")
	return cmd
}

func saySecurityReport(r *wire.SecurityReport) {
	for i, c := range r.Checks {
		if i == 0 {
			say("Set-up")
		} else if c.List != r.Checks[i-1].List {
			say("")
			say("Operations")
		}
		say("  %s  %s: %s", c.Status, strings.TrimSpace(c.Team+" "+c.ID), c.Detail)
		if c.Hint != "" {
			say("        hint: %s", c.Hint)
		}
	}
	if len(r.Hardening) > 0 {
		say("")
		say("Hardening")
	}
	for _, s := range r.Hardening {
		say("  %s: %s", strings.TrimSpace(s.Team+" "+s.Name), s.Detail)
	}
	if r.Review != nil {
		sayReview(r.Review)
	}
}

func sayReview(r *wire.Review) {
	at := func(ms int64) string { return time.UnixMilli(ms).Format(time.DateTime) }
	say("")
	say("Review of %s since %s", cmp.Or(r.Team, "all teams"), at(r.Since))
	say("teams reached: %s", cmp.Or(strings.Join(r.Reached, ", "), "none"))
	for _, a := range r.OpenAlerts {
		say("open alert: %s: %s", a.Name, a.Summary)
	}
	for _, f := range r.InForce {
		say("now: %s", f.Message)
	}
	if len(r.Activity) > 0 {
		say("")
		t := newTable("COUNT", "CALLER", "TOOL", "TARGET", "OUTCOME", "FIRST", "LAST")
		for _, row := range r.Activity {
			t.row(row.Count, row.Caller, row.Tool, row.Target, row.Outcome, at(row.First), at(row.Last))
		}
		t.flush()
	}
	if len(r.Timeline) > 0 {
		say("")
		t := newTable("TIME", "EVENT", "BY", "TARGET", "RESULT", "DETAIL")
		for _, e := range r.Timeline {
			when, _ := time.Parse(time.RFC3339, e.Timestamp) // the daemon wrote it
			t.row(at(when.UnixMilli()), e.Event, e.SourceTeam, e.TargetTeam, e.Result, terminal.Shorten(cmp.Or(e.Error, e.Detail), 80))
		}
		t.flush()
	}
	if r.TimelineOmitted > 0 {
		terminal.Note("%d earlier events are left out; \"iris audit-query\" has them all", r.TimelineOmitted)
	}
}
