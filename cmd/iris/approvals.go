package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/base/markdown"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/child"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) approvalsCommand() *cobra.Command {
	list := func([]string) error {
		r, err := call(a, wire.ListApprovals, wire.None{})
		if err != nil {
			return err
		}
		if len(r.Approvals) > 0 && r.Approvals[0].View.Kind == "" { // nobody should approve what they were not shown
			return problem.New(problem.Conflict, "the running daemon is too old to show what is asked").WithHint(`run "iris daemon restart"`)
		}
		return a.print(r, func() {
			if len(r.Approvals) == 0 {
				say("nothing is waiting for approval")
			}
			for _, request := range r.Approvals {
				fmt.Printf("%s  %s\n%s\n\n", request.ID, terminal.DescribeRequest(markdown.TerminalOf(os.Stdout), request), terminal.HowToAnswer(request))
			}
		})
	}
	var (
		always bool
		reason string
	)
	allow := command("allow ID", "Let a request go ahead", func(args []string) error {
		return answerWith(a, wire.AllowApproval, wire.AllowArgs{IDArgs: wire.IDArgs{ID: args[0]}, Always: always})
	})
	allow.Flags().BoolVar(&always, "always", false, "for the rest of the conversation, also allow what the request offers")
	deny := command("deny ID", "Refuse a request", func(args []string) error {
		return answerWith(a, wire.DenyApproval, wire.DenyArgs{IDArgs: wire.IDArgs{ID: args[0]}, Reason: reason})
	})
	deny.Flags().StringVar(&reason, "reason", "", "tell Claude why, or what to do instead")

	cmd := command("approvals", "Answer what teams are waiting to be allowed", list)
	cmd.AddCommand(
		command("list", "List the requests that wait for you", list), allow, deny,
		command("answer ID TEXT...", "Answer each of a request's questions, with an option's number or your own words", func(args []string) error {
			return answerWith(a, wire.AnswerQuestion, wire.AnswerArgs{IDArgs: wire.IDArgs{ID: args[0]}, Answers: args[1:]})
		}),
		teamCommandOf("forget TEAM [RULE]", "Take back what you always allowed a team, or one rule of it", func(args []string) error {
			return show(a, wire.ForgetAllowances, wire.ForgetArgs{OnTeam: wire.OnTeam{Team: args[0]}, Rule: optional(args, 1)}, sayOutcome)
		}),
	)
	return cmd
}

func answerWith[A any](a *app, op wire.Def[A, *wire.Outcome], args A) error {
	if err := notUnderTeam("answer an approval"); err != nil {
		return err
	}
	return show(a, op, args, sayOutcome)
}

// sayAllowances lists what the teams no longer ask about, if anything.
func sayAllowances(teams ...wire.TeamOverview) {
	t, listed := newTable(), false
	for _, team := range teams {
		for _, allowed := range team.AlwaysAllowed {
			if !listed {
				say("")
				t.row("TEAM", "CALLER", "ALWAYS ALLOWED")
			}
			listed = true
			t.row(team.Name, allowed.Caller, allowed.Rule)
		}
	}
	if t.flush(); listed {
		say(`"iris approvals forget TEAM [RULE]" takes these back`)
	}
}

// notUnderTeam returns an error if this command was started by a team's Claude. It
// guards actions that only the user may take. The daemon also checks the process's
// ancestry, where it can.
func notUnderTeam(what string) error {
	if team := os.Getenv(child.TeamVariable); team != "" {
		return problem.New(problem.Forbidden, "this runs under the Claude of %s, and no team may %s", team, what).
			WithHint("run it from your own terminal")
	}
	return nil
}
