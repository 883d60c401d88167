package ops

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

// Self is the caller's own access. A team gets the first group of fields, the
// operator the second.
type Self struct {
	Team string `json:"team"`

	Chain         access.Chain  `json:"chain,omitempty"`
	Rules         *access.Rules `json:"rules,omitempty"`
	Strict        bool          `json:"strict,omitempty"`
	Key           *KeyAge       `json:"key,omitempty"`
	RateLimit     *gate.Budget  `json:"rateLimit,omitempty"`
	LentRateLimit *gate.Budget  `json:"lentRateLimit,omitempty"`

	Identity    string              `json:"identity,omitempty"`
	Permissions []access.Permission `json:"permissions,omitempty"`
	Tools       []string            `json:"tools,omitempty"`
}

// KeyAge dates a team's key. Times are Unix milliseconds.
type KeyAge struct {
	IssuedAt  int64   `json:"issuedAt"`
	AgeDays   float64 `json:"ageDays"`
	ExpiresAt int64   `json:"expiresAt,omitempty"` // when iris will rotate it
}

const day = 24 * time.Hour

func keyAge(env *Env, name string) *KeyAge {
	s := env.Trust.TeamAccess(name)
	if s.KeyIssuedAt == 0 || s.Revoked() {
		return nil
	}
	k := &KeyAge{IssuedAt: s.KeyIssuedAt, AgeDays: float64(time.Since(time.UnixMilli(s.KeyIssuedAt))/(day/100)) / 100}
	if days := env.Config().Settings.APIKeyMaxAgeDays; days > 0 {
		k.ExpiresAt = s.KeyIssuedAt + int64(days*float64(day.Milliseconds()))
	}
	return k
}

func rulesOf(env *Env, name string) access.Rules {
	r := env.Member(name).Rules
	return access.Rules{
		AllowedTools: orEmpty(r.AllowedTools), DeniedTools: orEmpty(r.DeniedTools),
		AllowedTargets: orEmpty(r.AllowedTargets), DeniedTargets: orEmpty(r.DeniedTargets), AskTools: r.AskTools, AllowFiles: r.AllowFiles,
	}
}

// GetMCPStatus shows callers their own access.
var GetMCPStatus = define(Spec{
	Name: "get_mcp_status", Title: "Check your own access",
	Description: "See who iris takes you for, your rules, the age of your key, and how many calls you have left. Check it after a refusal: repeated ones shut you out for a while.",
	Route:       "GET /api/me", Permission: access.StatusRead, Effect: gate.Reads, Tool: true,
}, func(_ context.Context, env *Env, call *gate.Call, _ *From) (*Self, error) {
	name := call.Chain.Last()
	if call.IsOperator() {
		return &Self{Team: name, Identity: call.Identity, Permissions: call.Grants.Expand(), Tools: call.Tools}, nil
	}
	return &Self{
		Team: name, Chain: call.Chain, Rules: new(rulesOf(env, name)), Strict: env.Trust.TeamAccess(name).Strict,
		Key: keyAge(env, name), RateLimit: new(env.Gate.Budget(call.Chain...)), LentRateLimit: env.Gate.LentBudget(call.Chain...),
	}, nil
})
