package checkup

import (
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/wire"
)

// TeamFindings covers one team, or all if only is "".
func (k *Checker) TeamFindings(only string) (list []wire.Finding) {
	cfg := k.Config()
	for _, name := range cfg.TeamNames() {
		if only != "" && name != only {
			continue
		}
		add := func(when bool, code string, severity health.Severity, message, command string) {
			if when {
				list = append(list, wire.Finding{Code: code, Severity: severity, Team: name, Message: name + " " + message, Hint: "run \"iris " + command + " " + name + "\""})
			}
		}
		s := k.Trust.TeamAccess(name)
		withdrawn := func(holds bool, w trust.Withdrawal, code string, severity health.Severity, message string) {
			if holds {
				list = append(list, wire.Finding{Code: code, Severity: severity, Team: name, Message: name + " " + message, Hint: "run \"" + s.Undo(w) + "\""})
			}
		}
		withdrawn(s.Revoked(), trust.Revoke, "key_revoked", health.Warning, "has a revoked key")
		withdrawn(s.Disabled, trust.Disable, "reverse_mcp_disabled", health.Info, "may not call back")
		withdrawn(s.TunnelKilled, trust.KillTunnel, "tunnel_killed", health.Info, "stays down, since its tunnel was killed")
		add(k.Gate.Budget(name).BlockedUntil != 0, "rate_blocked", health.Warning, "is over its rate limit", "team unblock")
		lent := k.Gate.LentBudget(name)
		add(lent != nil && lent.BlockedUntil != 0, "rate_blocked", health.Warning, "is over its lentRateLimit", "team unblock")
		add(k.LacksRules(name), "no_rules", health.Warning, "has a door, but its rules allow nothing",
			"team allow --tool send_message --target TEAM")
		add(k.Hosts.DoorWanted(name) && !k.Certificate.Pinned(name, cfg.Teams[name]), "cert_pin", health.Warning,
			"is pinned to another certificate, and will not wake", "update-cert-fingerprint")
	}
	return list
}

// LacksRules reports whether a team has a door, and rules that allow no tool.
func (k *Checker) LacksRules(name string) bool {
	return k.Hosts.DoorWanted(name) && len(k.Rules.Member(name).Rules.AllowedTools) == 0
}
