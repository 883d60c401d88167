package ops

import (
	"time"

	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/team"
)

// Finding is something that the user should know about the daemon's health.
type Finding struct {
	Code     string           `json:"code"`
	Severity monitor.Severity `json:"severity"`
	Team     string           `json:"team,omitempty"`
	Message  string           `json:"message"`
	Hint     string           `json:"hint,omitempty"`
}

// ConfigInvalid is the Code of a config file that is not the one in force.
const ConfigInvalid = "config_invalid"

// WaitingForUser is the Code of a Finding that says what the daemon is waiting for
// the user to do, such as to touch a key or answer the keychain's prompt.
const WaitingForUser = "waiting_for_user"

// teamFindings covers one team, or all if only is "".
func teamFindings(env *Env, only string) (list []Finding) {
	cfg := env.Config()
	for _, name := range cfg.TeamNames() {
		if only != "" && name != only {
			continue
		}
		add := func(when bool, code string, severity monitor.Severity, message, command string) {
			if when {
				list = append(list, Finding{code, severity, name, name + " " + message, "run \"iris " + command + " " + name + "\""})
			}
		}
		s := env.Trust.TeamAccess(name)
		withdrawn := func(holds bool, w trust.Withdrawal, code string, severity monitor.Severity, message string) {
			if holds {
				list = append(list, Finding{code, severity, name, name + " " + message, "run \"" + s.Undo(w) + "\""})
			}
		}
		withdrawn(s.Revoked(), trust.Revoke, "key_revoked", monitor.Warning, "has a revoked key")
		withdrawn(s.Disabled, trust.Disable, "reverse_mcp_disabled", monitor.Info, "may not call back")
		withdrawn(s.TunnelKilled, trust.KillTunnel, "tunnel_killed", monitor.Info, "stays down, since its tunnel was killed")
		add(env.Gate.Budget(name).BlockedUntil != 0, "rate_blocked", monitor.Warning, "is over its rate limit", "team unblock")
		lent := env.Gate.LentBudget(name)
		add(lent != nil && lent.BlockedUntil != 0, "rate_blocked", monitor.Warning, "is over its lentRateLimit", "team unblock")
		add(lacksRules(env, name), "no_rules", monitor.Warning, "has a door, but its rules allow nothing",
			"team allow --tool send_message --target TEAM")
		add(env.Hosts.DoorWanted(name) && !env.Certificate.Pinned(name, cfg.Teams[name]), "cert_pin", monitor.Warning,
			"is pinned to another certificate, and will not wake", "update-cert-fingerprint")
	}
	return list
}

// workFindings reports unattended work and a usage limit.
func workFindings(name string, conversations []team.Conversation) (list []Finding) {
	var since, resets time.Time
	for _, c := range conversations {
		if resets = c.LimitResets; !c.UnattendedSince.IsZero() && (since.IsZero() || c.UnattendedSince.Before(since)) {
			since = c.UnattendedSince
		}
	}
	if !since.IsZero() {
		list = append(list, Finding{
			"team_unattended", monitor.Info, name, name + " has been working unattended since " + clockTime(since),
			"iris collects the outcome when it can reach the host again",
		})
	}
	if !resets.IsZero() {
		list = append(list, Finding{
			"usage_limit", monitor.Warning, name, name + " has reached its usage limit, which resets on " + clockTime(resets),
			"a message sent with --persist waits until then",
		})
	}
	return list
}
