package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

func (a *app) ruleCommands() []*cobra.Command {
	return []*cobra.Command{
		a.ruleCommand("allow", "Let a team call tools and reach other teams", wire.AllowTeam),
		a.ruleCommand("disallow", "Take tools or other teams away from a team", wire.DisallowTeam),
	}
}

func (a *app) ruleCommand(verb, short string, op wire.Def[wire.RuleArgs, *wire.RulesOutcome]) *cobra.Command {
	var in wire.RuleArgs
	cmd := teamCommandOf(verb+" NAME", short, func(args []string) error {
		if in.Team = args[0]; len(in.Tools)+len(in.Targets) == 0 {
			return usagef("give --tool, --target or both")
		}
		return badArguments(show(a, op, in, func(o *wire.RulesOutcome) {
			say("%s", o.Message)
			t := newTable()
			ruleRows(t, o.Rules)
			t.flush()
			noteWarnings(&o.Outcome)
		}))
	})
	cmd.Example = "  iris team " + verb + " inanna --tool send_message --tool 'notes__*' --target alpha"
	cmd.Flags().StringArrayVar(&in.Tools, "tool", nil, "the tools that match this `glob`; repeat it for more")
	cmd.Flags().StringArrayVar(&in.Targets, "target", nil, "the teams that match this `glob`; repeat it for more")
	_ = cmd.RegisterFlagCompletionFunc("target", completeTeams)
	return cmd
}

func ruleRows(t table, r access.Rules) {
	list := func(words []string) string { return cmp.Or(strings.Join(words, " "), "none") }
	t.row("tools", list(r.AllowedTools)+"; denied: "+list(r.DeniedTools))
	t.row("targets", list(r.AllowedTargets)+"; denied: "+list(r.DeniedTargets))
}

// noteRefusals tells the user what a team, or one working for it, has been
// refused since a time, and how to allow it. Claude's reply may not say.
func (a *app) noteRefusals(team string, since time.Time) {
	filter := wire.AuditFilter{Event: audit.EventCall, Result: string(audit.Failure), Since: since.Truncate(time.Millisecond).Format(time.RFC3339Nano)}
	page, err := apiclient.Call(a.ctx, a.client, wire.QueryAudit, wire.AuditPageArgs{AuditFilter: filter})
	if err != nil {
		return
	}
	team, _, _ = strings.Cut(team, "/") // a job calls as its team
	told := map[string]bool{}
	for _, e := range page.Entries {
		first, _, _ := strings.Cut(cmp.Or(e.Chain, e.SourceTeam), ">")
		if remedy := strings.LastIndex(e.Detail, "to allow it, "); (first == team || first == "team-"+team) && !e.Authorized && remedy >= 0 && !told[e.Error] {
			told[e.Error] = true
			complain("refused: "+e.Error, e.Detail[remedy:])
		}
	}
}
