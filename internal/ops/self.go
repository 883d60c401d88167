package ops

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

const day = 24 * time.Hour

func keyAge(env *Env, name string) *wire.KeyAge {
	s := env.Trust.TeamAccess(name)
	if s.KeyIssuedAt == 0 || s.Revoked() {
		return nil
	}
	k := &wire.KeyAge{IssuedAt: s.KeyIssuedAt, AgeDays: float64(time.Since(time.UnixMilli(s.KeyIssuedAt))/(day/100)) / 100}
	if days := env.Config().Settings.APIKeyMaxAgeDays; days > 0 {
		k.ExpiresAt = s.KeyIssuedAt + int64(days*float64(day.Milliseconds()))
	}
	return k
}

func rulesOf(env *Env, name string) access.Rules {
	r := env.Rules.Member(name).Rules
	return access.Rules{
		AllowedTools: orEmpty(r.AllowedTools), DeniedTools: orEmpty(r.DeniedTools),
		AllowedTargets: orEmpty(r.AllowedTargets), DeniedTargets: orEmpty(r.DeniedTargets), AskTools: r.AskTools, AllowFiles: r.AllowFiles,
	}
}

func getMCPStatus(_ context.Context, env *Env, call *gate.Call, _ *wire.From) (*wire.Self, error) {
	name := call.Chain.Last()
	if call.IsOperator() {
		return &wire.Self{Team: name, Identity: call.Identity, Permissions: call.Grants.Expand(), Tools: call.Tools}, nil
	}
	return &wire.Self{
		Team: name, Chain: call.Chain, Rules: new(rulesOf(env, name)), Strict: env.Trust.TeamAccess(name).Strict,
		Key: keyAge(env, name), RateLimit: new(wire.Budget(env.Gate.Budget(call.Chain...))), LentRateLimit: (*wire.Budget)(env.Gate.LentBudget(call.Chain...)),
	}, nil
}
