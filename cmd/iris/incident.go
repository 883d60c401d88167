package main

import (
	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/wire"
)

func (a *app) incidentCommands() []*cobra.Command {
	var lift, force, strict, discard bool
	lockdown := teamCommandOf("lockdown TEAM", "Cut a team off: revoke its key, close its door and kill its tunnel", func(args []string) error {
		if lift {
			return show(a, wire.LiftLockdown, wire.OnTeam{Team: args[0]}, sayOutcome)
		}
		return show(a, wire.Lockdown, wire.OnTeam{Team: args[0]}, sayOutcome)
	})
	lockdown.Flags().BoolVar(&lift, "lift", false, "undo it: give the team a new key, and the access that it had before")
	rotate := teamCommandOf("rotate-key TEAM", "Give a team a new key; this lifts a revocation", func(args []string) error {
		return show(a, wire.RotateKey, wire.RotateArgs{OnTeam: wire.OnTeam{Team: args[0]}, Force: force}, sayOutcome)
	})
	rotate.Flags().BoolVar(&force, "force", false, "refuse the old key at once, and end its open calls")
	enable := teamCommandOf("enable-reverse-mcp TEAM", "Let a team call back, and lift a killed tunnel", func(args []string) error {
		return show(a, wire.EnableReverseMCP, wire.EnableArgs{OnTeam: wire.OnTeam{Team: args[0]}, Strict: strict}, sayOutcome)
	})
	enable.Flags().BoolVar(&strict, "strict", false, "allow only the read-only tools among those that it has")
	release := command("release-queue", "Deliver the messages that a copied or restored home holds", func([]string) error {
		return show(a, wire.ReleaseQueue, wire.ReleaseArgs{Discard: discard}, sayOutcome)
	})
	release.Flags().BoolVar(&discard, "discard", false, "cancel them instead")
	sayCert := func(r *wire.CertOutcome) { sayOutcome(&r.Outcome) }

	return []*cobra.Command{
		lockdown,
		a.outcomeCommand("revoke-key", "Refuse a team's key until it is rotated", wire.RevokeKey),
		a.outcomeCommand("disable-reverse-mcp", "Close a team's door; it still wakes and answers", wire.DisableReverseMCP),
		a.outcomeCommand("kill-tunnel", "End a team's processes and SSH connection until you wake it", wire.KillTunnel),
		rotate, enable, release,
		command("regenerate-cert", "Replace iris's certificate and its private key", func([]string) error {
			return show(a, wire.RegenerateCert, wire.None{}, sayCert)
		}),
		teamCommandOf("update-cert-fingerprint TEAM", "Pin a team to the current certificate", func(args []string) error {
			return show(a, wire.UpdateCertFingerprint, wire.OnTeam{Team: args[0]}, sayCert)
		}),
	}
}
