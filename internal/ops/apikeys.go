package ops

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/pkg/access"
)

const maxKeyDays = 3650

// GenerateKeyArgs describes an API key.
type GenerateKeyArgs struct {
	Name        string        `json:"name"`
	Role        string        `json:"role,omitempty" jsonschema:"viewer (the default), operator, developer or admin."`
	Permissions []string      `json:"permissions,omitempty" jsonschema:"Instead of a role."`
	ExpiresDays *float64      `json:"expiresDays,omitempty" jsonschema:"Default 30; 0 never expires."`
	Env         string        `json:"env,omitempty" jsonschema:"A label that becomes part of the key, such as dev or prod."`
	MaxRequests int           `json:"maxRequests,omitempty" jsonschema:"The key's own rate limit for each window."`
	Metadata    auth.Metadata `json:"metadata,omitempty" jsonschema:"Your own notes on the key, such as its owner. They grant nothing."`
}

// Describe implements gate.Described.
func (a *GenerateKeyArgs) Describe() string {
	return "key " + a.Name + " with " + cmp.Or(strings.Join(a.Permissions, ","), a.Role, "viewer")
}

// NewKey is an API key, the only time that its secret is shown.
type NewKey struct {
	auth.Key
	Secret string `json:"key"`
}

// GenerateKey makes an API key.
var GenerateKey = define(Spec{
	Name: "key_generate", Title: "Make an API key", Description: "Make a key for the operator port. It is shown once; only its hash is kept.",
	Route: "POST /api/keys", Permission: access.Admin, Event: "api_key_generated",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *GenerateKeyArgs) (*NewKey, error) {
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
	return &NewKey{key, secret}, err
})

// ListKeysArgs filters the API keys.
type ListKeysArgs struct {
	Active bool `json:"active,omitempty" jsonschema:"Leave out revoked and expired keys."`
}

// KeyList is API keys without their secrets.
type KeyList struct {
	Keys []auth.Key `json:"keys"`
}

// ListKeys shows the API keys.
var ListKeys = define(Spec{
	Name: "key_list", Title: "List API keys", Description: "List the API keys, with their permissions, expiry and use.",
	Route: "GET /api/keys", Permission: access.Admin, Effect: gate.Observes,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *ListKeysArgs) (*KeyList, error) {
	keys, err := env.Keys.List(ctx, a.Active)
	return &KeyList{orEmpty(keys)}, err
})

// RevokedKey is an API key that no longer works.
type RevokedKey struct {
	auth.Key
	Outcome
}

// RevokeAPIKey ends an API key.
var RevokeAPIKey = define(Spec{
	Name: "key_revoke", Title: "Revoke an API key", Description: "Refuse the key from now on, and end its open streams.",
	Route: "POST /api/keys/revoke", Permission: access.Admin, Effect: gate.Withdraws, Event: "api_key_revoked", Offline: true,
}, func(ctx context.Context, env *Env, _ *gate.Call, a *IDArgs) (*RevokedKey, error) {
	key, err := env.Keys.Revoke(context.WithoutCancel(ctx), a.ID) // the key may be the caller's own
	r := &RevokedKey{key, Outcome{Message: "revoked the key " + key.ID}}
	if err != nil && key.RevokedAt != nil && !env.Offline {
		r.Warn("this is not stored yet, so it holds only while the daemon runs: " + problem.Public(err))
		return r, nil
	}
	return r, err
})

// RotateAPIKeyArgs names the key to replace.
type RotateAPIKeyArgs struct {
	IDArgs
	Name string `json:"name,omitempty" jsonschema:"A name for the new key, if not the old one's."`
}

// RotateAPIKey replaces an API key.
var RotateAPIKey = define(Spec{
	Name: "key_rotate", Title: "Rotate an API key", Description: "Revoke the key, and make another with the same permissions.",
	Route: "POST /api/keys/rotate", Permission: access.Admin, Event: "api_key_rotated",
}, func(ctx context.Context, env *Env, _ *gate.Call, a *RotateAPIKeyArgs) (*NewKey, error) {
	key, secret, err := env.Keys.Rotate(context.WithoutCancel(ctx), a.ID, a.Name)
	return &NewKey{key, secret}, err
})
