package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/approval"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/plain"
	"github.com/iris-teams/iris/internal/problem"
	"github.com/iris-teams/iris/pkg/access"
)

func (a *app) approvalsCommand() *cobra.Command {
	list := func([]string) error {
		return show(a, ops.ListApprovals, ops.None{}, func(r *ops.ApprovalList) {
			if len(r.Approvals) == 0 {
				say("nothing is waiting for approval")
			}
			for _, request := range r.Approvals {
				fmt.Printf("%s  %s\n\n", request.ID, describeRequest(request))
			}
		})
	}
	answer := func(op ops.Def[ops.IDArgs, *ops.Outcome]) func([]string) error {
		return func(args []string) error {
			if err := notUnderTeam("answer an approval"); err != nil {
				return err
			}
			return show(a, op, ops.IDArgs{ID: args[0]}, sayOutcome)
		}
	}
	cmd := command("approvals", "Answer what teams are waiting to be allowed", list)
	cmd.AddCommand(
		command("list", "List the requests that wait for you", list),
		command("allow ID", "Let a request go ahead, once", answer(ops.AllowApproval)),
		command("deny ID", "Refuse a request", answer(ops.DenyApproval)),
	)
	return cmd
}

// notUnderTeam refuses what only the user may do to a command that a team's
// Claude started. The daemon checks the process's ancestry too, where it can.
func notUnderTeam(what string) error {
	if team := os.Getenv(host.TeamVariable); team != "" {
		return problem.New(problem.Forbidden, "this runs under the Claude of %s, and no team may %s", team, what).
			WithHint("run it from your own terminal")
	}
	return nil
}

// describeRequest shows the whole input: a person can't approve what they can't see.
func describeRequest(r approval.Request) string {
	who := r.Team
	if r.Caller != access.Operator {
		who += ", working for " + r.Caller + ","
	}
	text := plain.Line(fmt.Sprintf("%s wants to use %s (%s; denied %s unless allowed)", who, r.Tool, r.Reason, relative(r.ExpiresAt)))
	if r.Note != "" {
		text += "\n    " + plain.Line("it says: "+r.Note)
	}
	var input any
	var pretty bytes.Buffer
	in, out := json.NewDecoder(bytes.NewReader(r.Input)), json.NewEncoder(&pretty)
	in.UseNumber()
	out.SetEscapeHTML(false) // so that && and > in a command read as themselves
	out.SetIndent("", "  ")
	if in.Decode(&input) != nil || out.Encode(input) != nil {
		return text + "\n" + indent(plain.Exact(string(r.Input)), "    ")
	}
	return text + "\n" + indent(plain.Exact(pretty.String()), "    ")
}
