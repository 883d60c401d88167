package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/tunnel"
)

func (a *app) statusCommand() *cobra.Command {
	return command("status", "Show the daemon, the teams and anything that needs attention", func([]string) error {
		return show(a, wire.Status, wire.StatusArgs{}, func(o *wire.Overview) {
			d, t := o.Daemon, newTable()
			t.row("daemon", fmt.Sprintf("running, pid %d, version %s, started %s", d.PID, d.Version, terminal.Relative(d.StartedAt)))
			t.row("config", d.ConfigPath)
			t.row("keystore", d.Keystore)
			t.row("certificate", o.Certificate.Fingerprint+", expires "+terminal.Relative(o.Certificate.ExpiresAt))
			t.row("api", cmp.Or(d.APIURL, "not listening"))
			t.row("dashboard", cmp.Or(d.DashboardURL, "not listening"))
			t.row("processes", fmt.Sprintf("%d of %d", o.Pool.ActiveProcesses, o.Pool.MaxProcesses))
			for _, s := range o.Hardening {
				t.row("hardening", strings.TrimSpace(s.Team+" "+s.Name)+": "+s.Detail)
			}
			t.flush()
			say("")
			sayTeams(o.Teams)
			sayAllowances(o.Teams...)
			if o.PendingApprovals > 0 {
				o.Health = append(o.Health, wire.Finding{
					Severity: "waiting", Message: fmt.Sprintf("requests for your approval: %d", o.PendingApprovals), Hint: `run "iris approvals list"`,
				})
			}
			if !sameFile(d.ConfigPath, a.daemon.ConfigPath) {
				o.Health = append(o.Health, wire.Finding{
					Severity: "warning", Message: "the daemon was started with another config file than this command's",
					Hint: `run "iris daemon restart"`,
				})
			}
			sayHealth(o.Health)
		})
	})
}

func sayTeams(teams []wire.TeamOverview) {
	if len(teams) == 0 {
		say(`no teams yet; add one with "iris team add NAME --path DIR"`)
		return
	}
	t := newTable("TEAM", "STATUS", "HOST", "DOOR", "QUEUED", "COST", "LAST ACTIVE")
	for _, team := range teams {
		t.row(team.Name, statusOf(team), hostOf(team), doorOf(team), team.Queued, fmt.Sprintf("$%.2f", team.Usage.CostUSD), terminal.Relative(team.LastActivity))
	}
	t.flush()
}

func sayHealth(findings []wire.Finding) {
	if len(findings) > 0 {
		say("")
	}
	for _, f := range findings {
		say("%s: %s", f.Severity, f.Message)
		if f.Hint != "" {
			say("  hint: %s", f.Hint)
		}
	}
}

func statusOf(t wire.TeamOverview) string {
	if t.PendingApprovals > 0 {
		return t.Status + ", waiting for you"
	}
	if t.Busy > 0 {
		return t.Status + ", busy" + workOf(t)
	}
	return t.Status + workOf(t)
}

func hostOf(t wire.TeamOverview) string {
	destination, _ := tunnel.Parse(t.Config.Remote)
	return cmp.Or(destination.Host, t.Config.Remote, "local")
}

func doorOf(t wire.TeamOverview) string {
	door := t.Door
	if t.Door == "open" && t.Config.Remote != "" {
		door = "verified"
	}
	for _, flag := range []struct {
		set  bool
		word string
	}{{t.Revoked, "key revoked"}, {t.TunnelKilled, "killed"}, {t.Strict, "strict"}, {t.RateLimit.BreakerUntil != 0, "breaker open"}} {
		if flag.set {
			door += ", " + flag.word
		}
	}
	return door
}

func sayTeam(team wire.TeamOverview) {
	t := newTable()
	t.row("team", team.Name)
	if team.Job != "" {
		t.row("job", team.Job)
	}
	t.row("status", statusOf(team))
	if team.Reason != "" {
		t.row("reason", team.Reason)
	}
	t.row("host", hostOf(team))
	t.row("path", team.Config.Path)
	if t.row("door", doorOf(team)); team.DoorPort != 0 {
		t.row("listens on", fmt.Sprintf("127.0.0.1:%d", team.DoorPort))
	}
	if team.Door != "none" {
		ruleRows(t, team.Rules)
		t.row("calls left", fmt.Sprintf("%d of %d", team.RateLimit.Remaining, team.RateLimit.Limit))
		if lent := team.LentRateLimit; lent != nil {
			t.row("lent calls left", fmt.Sprintf("%d of %d", lent.Remaining, lent.Limit))
		}
		if len(team.Rules.AskTools) > 0 {
			t.row("asks first", strings.Join(team.Rules.AskTools, ", "))
		}
	}
	if k := team.Key; k != nil {
		t.row("key", "issued "+terminal.Relative(k.IssuedAt)+", rotates "+terminal.Relative(k.ExpiresAt))
	}
	u, spent := team.Usage, "spent"
	if team.Job != "" {
		spent = "team has spent"
	}
	t.row(spent, fmt.Sprintf("$%.4f on %d messages; %d tokens in, %d out", u.CostUSD, u.Messages, u.InputTokens, u.OutputTokens))
	t.flush()
	defer sayAllowances(team)
	if len(team.Conversations) == 0 {
		return
	}
	say("")
	t = newTable("CALLER", "STATE", "MESSAGES", "QUEUED", "LAST ACTIVE", "SESSION")
	for _, c := range team.Conversations {
		t.row(c.Caller, c.State, c.MessageCount, c.Queued, terminal.Relative(c.LastActivity), c.SessionID)
	}
	t.flush()
	sayWorktrees(team.Conversations)
	sayTasks(team.Conversations)
}

// sayWorktrees lists the conversations whose Claude has entered a worktree, if any has.
func sayWorktrees(conversations []wire.ConversationInfo) {
	if !slices.ContainsFunc(conversations, func(c wire.ConversationInfo) bool { return c.Folder != "" }) {
		return
	}
	say("")
	t := newTable("CALLER", "WORKS IN")
	for _, c := range conversations {
		if c.Folder != "" {
			t.row(c.Caller, c.Folder)
		}
	}
	t.flush()
}
