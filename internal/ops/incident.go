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
	"github.com/iris-teams/iris/internal/wire"
)

// withdrawal returns the handler that takes that much access from a team, and says done.
func withdrawal(what trust.Withdrawal, done string) func(context.Context, *Env, *gate.Call, *wire.OnTeam) (*wire.Outcome, error) {
	return func(_ context.Context, env *Env, call *gate.Call, a *wire.OnTeam) (*wire.Outcome, error) {
		o := &wire.Outcome{Team: a.Team, Message: a.Team + ": " + done}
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
	}
}

func liftLockdown(ctx context.Context, env *Env, _ *gate.Call, a *wire.OnTeam) (*wire.Outcome, error) {
	recorded := env.Trust.TeamAccess(a.Team).LockedDown
	if err := env.Trust.Lift(ctx, a.Team); err != nil {
		return nil, err
	}
	restoreAccess(ctx, env, a.Team)
	env.Monitor.Resolve(monitor.AutomaticResponse, a.Team)
	now := env.Trust.TeamAccess(a.Team)
	o := &wire.Outcome{Team: a.Team, Message: a.Team + ": lockdown lifted" + textIf(now.Strict, "; it keeps only its read-only tools")}
	if !recorded {
		o.Warn("iris has no record of what was withdrawn before, so its key, its door and its tunnel are all given back")
	}
	warnOfWithdrawals(o, now)
	return o, nil
}

// warnOfWithdrawals names what a team still lacks, after some access was given back.
func warnOfWithdrawals(o *wire.Outcome, s trust.TeamAccess) {
	warn := func(holds bool, w trust.Withdrawal, text string) {
		if holds {
			o.Warn(text + `; to undo that, run "` + s.Undo(w) + `"`)
		}
	}
	warn(s.Revoked(), trust.Revoke, "its key is still revoked")
	warn(s.Disabled, trust.Disable, "its reverse MCP is still disabled")
	warn(s.TunnelKilled, trust.KillTunnel, "its tunnel is still killed")
}

func rotateTeamKey(ctx context.Context, env *Env, _ *gate.Call, a *wire.RotateArgs) (*wire.Outcome, error) {
	why := trust.Asked
	if a.Force {
		why = trust.Forced
	}
	if err := env.Trust.Rotate(ctx, a.Team, why); err != nil {
		return nil, err
	}
	restoreAccess(ctx, env, a.Team)
	o := &wire.Outcome{Team: a.Team, Message: a.Team + ": key rotated"}
	warnOfWithdrawals(o, env.Trust.TeamAccess(a.Team))
	return o, nil
}

func enableReverseMCP(ctx context.Context, env *Env, _ *gate.Call, a *wire.EnableArgs) (*wire.Outcome, error) {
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
	restoreAccess(ctx, env, a.Team)
	env.Monitor.Resolve(monitor.AutomaticResponse, a.Team)
	o := &wire.Outcome{Team: a.Team, Message: a.Team + ": reverse MCP enabled" + textIf(a.Strict, ", for read-only tools")}
	if !env.Config().Teams[a.Team].HasDoor() {
		o.Message = a.Team + ": withdrawal undone; its config gives it no door, and is unchanged"
		o.Warn(`to give it a door, run "iris enable-reverse-mcp ` + a.Team + textIf(a.Strict, " --strict") + `" once nothing is withdrawn from it`)
	}
	warnOfWithdrawals(o, env.Trust.TeamAccess(a.Team))
	if env.checker().LacksRules(a.Team) {
		o.Warn(`its rules allow nothing; run "iris team allow ` + a.Team + ` --tool TOOL --target TEAM"`)
	}
	return o, nil
}

func unblock(_ context.Context, env *Env, _ *gate.Call, a *wire.OnTeam) (*wire.Outcome, error) {
	env.Gate.Unblock(a.Team)
	env.Daemon.AccessChanged()
	return &wire.Outcome{Team: a.Team, Message: a.Team + ": unblocked"}, nil
}
