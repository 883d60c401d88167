package ops

import (
	"time"

	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

// teamFindings covers one team, or all if only is "".
func teamFindings(env *Env, only string) (list []wire.Finding) {
	cfg := env.Config()
	for _, name := range cfg.TeamNames() {
		if only != "" && name != only {
			continue
		}
		add := func(when bool, code string, severity health.Severity, message, command string) {
			if when {
				list = append(list, wire.Finding{Code: code, Severity: severity, Team: name, Message: name + " " + message, Hint: "run \"iris " + command + " " + name + "\""})
			}
		}
		s := env.Trust.TeamAccess(name)
		withdrawn := func(holds bool, w trust.Withdrawal, code string, severity health.Severity, message string) {
			if holds {
				list = append(list, wire.Finding{Code: code, Severity: severity, Team: name, Message: name + " " + message, Hint: "run \"" + s.Undo(w) + "\""})
			}
		}
		withdrawn(s.Revoked(), trust.Revoke, "key_revoked", health.Warning, "has a revoked key")
		withdrawn(s.Disabled, trust.Disable, "reverse_mcp_disabled", health.Info, "may not call back")
		withdrawn(s.TunnelKilled, trust.KillTunnel, "tunnel_killed", health.Info, "stays down, since its tunnel was killed")
		add(env.Gate.Budget(name).BlockedUntil != 0, "rate_blocked", health.Warning, "is over its rate limit", "team unblock")
		lent := env.Gate.LentBudget(name)
		add(lent != nil && lent.BlockedUntil != 0, "rate_blocked", health.Warning, "is over its lentRateLimit", "team unblock")
		add(lacksRules(env, name), "no_rules", health.Warning, "has a door, but its rules allow nothing",
			"team allow --tool send_message --target TEAM")
		add(env.Hosts.DoorWanted(name) && !env.Certificate.Pinned(name, cfg.Teams[name]), "cert_pin", health.Warning,
			"is pinned to another certificate, and will not wake", "update-cert-fingerprint")
	}
	return list
}

// workFindings reports unattended work and a usage limit.
func workFindings(name string, conversations []team.Conversation) (list []wire.Finding) {
	var since, resets time.Time
	for _, c := range conversations {
		if resets = c.LimitResets; !c.UnattendedSince.IsZero() && (since.IsZero() || c.UnattendedSince.Before(since)) {
			since = c.UnattendedSince
		}
	}
	if !since.IsZero() {
		list = append(list, wire.Finding{
			Code: "team_unattended", Severity: health.Info, Team: name, Message: name + " has been working unattended since " + clockTime(since),
			Hint: "iris collects the outcome when it can reach the host again",
		})
	}
	if !resets.IsZero() {
		list = append(list, wire.Finding{
			Code: "usage_limit", Severity: health.Warning, Team: name, Message: name + " has reached its usage limit, which resets on " + clockTime(resets),
			Hint: "a message sent with --persist waits until then",
		})
	}
	return list
}
