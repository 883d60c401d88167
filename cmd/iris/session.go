package main

import (
	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/wire"
)

// sessionCommands act on one conversation: the user's own, unless --caller says.
func (a *app) sessionCommands() []*cobra.Command {
	var (
		whose  wire.CallerArg
		cancel wire.CancelArgs
		report wire.ReportArgs
	)
	session := func(args []string) wire.ConversationArgs {
		return wire.ConversationArgs{Recipient: wire.Recipient{ToTeam: args[0]}, CallerArg: whose}
	}
	cancelCommand := teamCommandOf("cancel NAME", "Stop the message that a team is working on", func(args []string) error {
		cancel.Team, cancel.CallerArg = args[0], whose
		return show(a, wire.SessionCancel, cancel, func(r *wire.CancelResult) { say("%s", r.Message) })
	})
	cancelCommand.Flags().BoolVar(&cancel.All, "all", false, "cancel the queued messages too")
	cancelCommand.Flags().StringVar(&cancel.MessageID, "message", "", "cancel the message with this `id` instead")
	reportCommand := teamCommandOf("report NAME", "Show the latest messages to a team, with its steps and replies", func(args []string) error {
		report.Team, report.CallerArg = args[0], whose
		return show(a, wire.SessionReport, report, sayReport)
	})
	reportCommand.Flags().IntVar(&report.Limit, "limit", 20, "how many messages")

	commands := []*cobra.Command{
		cancelCommand, reportCommand,
		teamCommandOf("reboot NAME", "Start a conversation afresh, with no history", func(args []string) error {
			return show(a, wire.SessionReboot, session(args), func(r *wire.RebootResult) { say("%s", r.Message) })
		}),
		teamCommandOf("compact NAME", "Replace a conversation's history with a summary", func(args []string) error {
			return show(a, wire.SessionCompact, session(args), func(r *wire.Participants) { say("%s", r.Message) })
		}),
		teamCommandOf("delete-session NAME", "Delete a conversation and its stored messages", func(args []string) error {
			return show(a, wire.SessionDelete, session(args), func(r *wire.DeleteResult) { say("%s", r.Message) })
		}),
		teamCommandOf("fork NAME", "Open a copy of a conversation in this terminal", func(args []string) error { return a.fork(session(args)) }),
	}
	for _, cmd := range commands {
		teamFlag(cmd, &whose.Caller, "caller", "act on this `chain`'s conversation with the team, as \"team status\" lists it")
	}
	return append(commands, teamCommandOf("clear-transcripts [NAME]", "Delete the stored messages of one team, or of all", func(args []string) error {
		return show(a, wire.ClearTranscripts, wire.AnyTeam{Team: optional(args, 0)}, sayOutcome)
	}))
}
