package ops

import (
	"cmp"
	"context"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

const maxKeyDays = 3650

func generateKey(ctx context.Context, env *Env, _ *gate.Call, a *wire.GenerateKeyArgs) (*wire.NewKey, error) {
	spec := auth.KeySpec{Name: a.Name, Env: a.Env, Grants: a.Permissions, Lifetime: auth.DefaultKeyLifetime, MaxRequests: a.MaxRequests, Metadata: a.Metadata}
	var err error
	switch {
	case a.Role != "" && len(a.Permissions) > 0:
		return nil, problem.New(problem.Invalid, "give a role or permissions, not both")
	case len(a.Permissions) == 0:
		if spec.Grants, err = access.Role(cmp.Or(a.Role, "viewer")); err != nil {
			return nil, problem.New(problem.Invalid, "%s", err)
		}
	}
	if days := a.ExpiresDays; days != nil {
		if spec.Lifetime = time.Duration(*days * float64(day)); *days < 0 || *days > maxKeyDays || (*days > 0 && spec.Lifetime == 0) {
			return nil, problem.New(problem.Invalid, "a key expires after 0 (never) to %d days", maxKeyDays)
		}
	}
	key, secret, err := env.Keys.Generate(ctx, spec)
	return &wire.NewKey{Key: keyOf(key), Secret: secret}, err
}

func listKeys(ctx context.Context, env *Env, _ *gate.Call, a *wire.ListKeysArgs) (*wire.KeyList, error) {
	keys, err := env.Keys.List(ctx, a.Active)
	return &wire.KeyList{Keys: convertAll(keys, keyOf)}, err
}

func revokeAPIKey(ctx context.Context, env *Env, _ *gate.Call, a *wire.IDArgs) (*wire.RevokedKey, error) {
	key, err := env.Keys.Revoke(context.WithoutCancel(ctx), a.ID) // the key may be the caller's own
	r := &wire.RevokedKey{Key: keyOf(key), Outcome: wire.Outcome{Message: "revoked the key " + key.ID}}
	if err != nil && key.RevokedAt != nil && !env.Offline {
		r.Warn("this is not stored yet, so it holds only while the daemon runs: " + problem.Public(err))
		return r, nil
	}
	return r, err
}

func rotateAPIKey(ctx context.Context, env *Env, _ *gate.Call, a *wire.RotateAPIKeyArgs) (*wire.NewKey, error) {
	key, secret, err := env.Keys.Rotate(context.WithoutCancel(ctx), a.ID, a.Name)
	return &wire.NewKey{Key: keyOf(key), Secret: secret}, err
}
