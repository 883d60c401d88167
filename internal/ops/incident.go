package ops

import (
	"context"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
)

// The operations that take a team's access away.
var (
	RevokeKey = defineWithdrawal(Spec{
		Name: "revoke_key", Title: "Revoke a team's key", Route: "POST /api/security/revoke-key", Event: "key_revoked",
		Description: "Refuse the team's key from now on, end its open calls, and end the messages and processes that work on its behalf. It stays revoked until its key is rotated.",
	}, "key revoked", trust.Revoke)

	DisableReverseMCP = defineWithdrawal(Spec{
		Name: "disable_reverse_mcp", Title: "Close a team's door", Route: "POST /api/security/disable-reverse-mcp", Event: "reverse_mcp_disabled",
		Description: "Close the team's door, and end the messages and processes that work on its behalf. It still wakes and answers, but cannot call back.",
	}, "reverse MCP disabled", trust.Disable)

	KillTunnel = defineWithdrawal(Spec{
		Name: "kill_tunnel", Title: "Cut a team's connection", Route: "POST /api/security/kill-tunnel", Event: "tunnel_killed",
		Description: "End the team's processes, those that work on its behalf, and its SSH connection. It stays down until an admin wakes or enables it.",
	}, "tunnel killed", trust.KillTunnel)

	Lockdown = defineWithdrawal(Spec{
		Name: "lockdown", Title: "Cut a team off", Route: "POST /api/security/lockdown", Event: "lockdown",
		Description: "Revoke the team's key, close its door and cut its connection, at once. lockdown_lift undoes this.",
	}, "locked down: key revoked, reverse MCP disabled, tunnel killed", trust.Lockdown)
)

func defineWithdrawal(spec Spec, done string, what trust.Withdrawal) Def[OnTeam, *Outcome] {
	spec.Permission, spec.Effect, spec.Offline = access.Admin, gate.Withdraws, true
	return define(spec, func(_ context.Context, env *Env, call *gate.Call, a *OnTeam) (*Outcome, error) {
		o := &Outcome{Team: a.Team, Message: a.Team + ": " + done}
		_, known := env.Config().Teams[a.Team]
		names, broken := []string{a.Team}, env.Daemon.ConfigErr()
		if !known && !env.Trust.Knows(a.Team) && (broken == nil || config.ValidTeamName(a.Team) != nil) {
			return nil, gate.MistypedTeam(a.Team, env.Config())
		}
		if !known && broken != nil && !strings.HasPrefix(a.Team, "team-") {
			names = append(names, "team-"+a.Team) // without a config, there is no telling which is meant
		}
		if broken != nil {
			cause, _ := call.Explain(problem.Private(problem.Invalid, "%w", broken).Saying("it has an error"))
			o.Warn("this is done, but the config does not load: " + cause)
		}
		if !known && !slices.ContainsFunc(names, func(name string) bool { return env.Trust.TeamAccess(name).KeyIssuedAt != 0 }) {
			o.Warn("iris has no record of a team named " + strings.Join(names, " or ") + "; check its spelling")
		}
		for _, name := range names {
			if err := withdraw(env, o, name, what); err != nil && env.Offline {
				return nil, problem.Private(problem.Unavailable, "nothing is withdrawn, since it could not be stored: %w", err).
					WithHint("make %s writable and repeat this, before the daemon is started", env.Home)
			} else if err != nil {
				cause, _ := call.Explain(err)
				o.Warn("this could not be stored, so it holds only while the daemon runs; repeat it when that is mended: " + cause)
			}
		}
		return o, nil
	})
}

// LiftLockdown undoes a lockdown.
var LiftLockdown = define(Spec{
	Name: "lockdown_lift", Title: "Lift a lockdown",
	Description: "Give the team a new key, and the access that it had before its lockdown. What was withdrawn apart from the lockdown stays so, and the config is not changed.",
	Route:       "POST /api/security/lift-lockdown", Permission: access.Admin, Event: "lockdown_lifted",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *OnTeam) (*Outcome, error) {
	recorded := env.Trust.TeamAccess(a.Team).LockedDown
	if err := env.Trust.Lift(ctx, a.Team); err != nil {
		return nil, err
	}
	env.Daemon.AccessChanged()
	env.Monitor.Resolve(monitor.AutomaticResponse, a.Team)
	now := env.Trust.TeamAccess(a.Team)
	o := &Outcome{Team: a.Team, Message: a.Team + ": lockdown lifted" + textIf(now.Strict, "; it keeps only its read-only tools")}
	if !recorded {
		o.Warn("iris has no record of what was withdrawn before, so its key, its door and its tunnel are all given back")
	}
	warnOfWithdrawals(o, now)
	return o, nil
})

// warnOfWithdrawals names what a team still lacks, after some access was given back.
func warnOfWithdrawals(o *Outcome, s trust.TeamAccess) {
	warn := func(holds bool, w trust.Withdrawal, text string) {
		if holds {
			o.Warn(text + `; to undo that, run "` + s.Undo(w) + `"`)
		}
	}
	warn(s.Revoked(), trust.Revoke, "its key is still revoked")
	warn(s.Disabled, trust.Disable, "its reverse MCP is still disabled")
	warn(s.TunnelKilled, trust.KillTunnel, "its tunnel is still killed")
}

// RotateArgs names a team to give a new key.
type RotateArgs struct {
	OnTeam
	Force bool `json:"force,omitempty" jsonschema:"Refuse the old key at once, and end its open calls."`
}

// Describe implements gate.Described.
func (a *RotateArgs) Describe() string { return textIf(a.Force, "force") }

// RotateKey replaces a team's key.
var RotateKey = define(Spec{
	Name: "rotate_key", Title: "Rotate a team's key",
	Description: "Give the team a new key, which also lifts a revocation. Its running Claudes are handed it between turns, and lose no call.",
	Route:       "POST /api/security/rotate-key", Permission: access.Admin, Event: "key_rotated",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *RotateArgs) (*Outcome, error) {
	why := trust.Asked
	if a.Force {
		why = trust.Forced
	}
	if err := env.Trust.Rotate(ctx, a.Team, why); err != nil {
		return nil, err
	}
	env.Daemon.AccessChanged()
	o := &Outcome{Team: a.Team, Message: a.Team + ": key rotated"}
	warnOfWithdrawals(o, env.Trust.TeamAccess(a.Team))
	return o, nil
})

// EnableArgs names a team to let call back.
type EnableArgs struct {
	OnTeam
	Strict bool `json:"strict,omitempty" jsonschema:"Allow only the read-only tools among those that its rules allow."`
}

// Describe implements gate.Described.
func (a *EnableArgs) Describe() string { return textIf(a.Strict, "strict") }

// EnableReverseMCP gives a team its door back.
var EnableReverseMCP = define(Spec{
	Name: "enable_reverse_mcp", Title: "Open a team's door",
	Description: "Let the team call back, and lift a killed tunnel. With strict, it keeps only its read-only tools until it is enabled without. " +
		"It turns enableReverseMcp on in the config only if it has no withdrawal to undo.",
	Route: "POST /api/security/enable-reverse-mcp", Permission: access.Admin, Event: "reverse_mcp_enabled", EditsConfig: true,
}, func(_ context.Context, env *Env, _ *gate.Call, a *EnableArgs) (*Outcome, error) {
	was := env.Trust.TeamAccess(a.Team)
	// Undoing a withdrawal must not give a door to a team that had none before it.
	undoes := was.LockedDown || was.Disabled || was.TunnelKilled || (was.Strict && !a.Strict)
	err := env.Trust.Update(a.Team, func(s *trust.TeamAccess) { s.Disabled, s.TunnelKilled, s.Strict = false, false, a.Strict })
	if err == nil && !undoes && !env.Config().Teams[a.Team].HasDoor() {
		err = reloadAfter(env, configedit.EnableReverseMCP(env.ConfigPath, env.Home, a.Team))
	}
	if err != nil {
		return nil, err
	}
	env.Daemon.AccessChanged()
	env.Monitor.Resolve(monitor.AutomaticResponse, a.Team)
	o := &Outcome{Team: a.Team, Message: a.Team + ": reverse MCP enabled" + textIf(a.Strict, ", for read-only tools")}
	if !env.Config().Teams[a.Team].HasDoor() {
		o.Message = a.Team + ": withdrawal undone; its config gives it no door, and is unchanged"
		o.Warn(`to give it a door, run "iris enable-reverse-mcp ` + a.Team + textIf(a.Strict, " --strict") + `" once nothing is withdrawn from it`)
	}
	warnOfWithdrawals(o, env.Trust.TeamAccess(a.Team))
	if lacksRules(env, a.Team) {
		o.Warn(`its rules allow nothing; run "iris team allow ` + a.Team + ` --tool TOOL --target TEAM"`)
	}
	return o, nil
})

// Unblock lifts a team's rate block and closes its circuit breaker.
var Unblock = define(Spec{
	Name: "team_unblock", Title: "Unblock a team", Description: "Clear the team's rate block and close its circuit breaker.",
	Route: "POST /api/teams/unblock", Permission: access.Admin, Event: "team_unblocked",
}, func(_ context.Context, env *Env, _ *gate.Call, a *OnTeam) (*Outcome, error) {
	env.Gate.Unblock(a.Team)
	env.Daemon.AccessChanged()
	return &Outcome{Team: a.Team, Message: a.Team + ": unblocked"}, nil
})
