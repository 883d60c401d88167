package wire

import (
	"cmp"
	"strings"
	"time"

	"github.com/iris-teams/iris/pkg/access"
)

// Key describes an API key. It holds neither the key nor its whole hash.
type Key struct {
	ID          string            `json:"id"`
	Name        string            `json:"name"`
	Env         string            `json:"env,omitempty"`
	Status      string            `json:"status"` // active, expired or revoked
	Permissions access.Grants     `json:"permissions"`
	CreatedAt   time.Time         `json:"createdAt"`
	ExpiresAt   *time.Time        `json:"expiresAt"`
	RevokedAt   *time.Time        `json:"revokedAt"`
	LastUsedAt  *time.Time        `json:"lastUsedAt"`
	UsageCount  int64             `json:"usageCount"`
	MaxRequests int               `json:"maxRequests,omitempty"`
	Metadata    map[string]string `json:"metadata,omitempty"`
}

// GenerateKeyArgs describes an API key.
type GenerateKeyArgs struct {
	Name        string            `json:"name"`
	Role        string            `json:"role,omitempty" jsonschema:"viewer (the default), operator, developer or admin."`
	Permissions []string          `json:"permissions,omitempty" jsonschema:"Instead of a role."`
	ExpiresDays *float64          `json:"expiresDays,omitempty" jsonschema:"Default 30; 0 never expires."`
	Env         string            `json:"env,omitempty" jsonschema:"A label that becomes part of the key, such as dev or prod."`
	MaxRequests int               `json:"maxRequests,omitempty" jsonschema:"The key's own rate limit for each window."`
	Metadata    map[string]string `json:"metadata,omitempty" jsonschema:"Your own notes on the key, such as its owner. They grant nothing."`
}

// Describe implements gate.Described.
func (a *GenerateKeyArgs) Describe() string {
	return "key " + a.Name + " with " + cmp.Or(strings.Join(a.Permissions, ","), a.Role, "viewer")
}

// NewKey is an API key, the only time that its secret is shown.
type NewKey struct {
	Key
	Secret string `json:"key"`
}

// GenerateKey makes an API key.
var GenerateKey = define[GenerateKeyArgs, *NewKey](Spec{
	Name: "key_generate", Title: "Make an API key", Description: "Make a key for the operator port. It is shown once; only its hash is kept.",
	Route: "POST /api/keys", Permission: access.Admin, Event: "api_key_generated",
})

// ListKeysArgs filters the API keys.
type ListKeysArgs struct {
	Active bool `json:"active,omitempty" jsonschema:"Leave out revoked and expired keys."`
}

// KeyList is API keys without their secrets.
type KeyList struct {
	Keys []Key `json:"keys"`
}

// ListKeys shows the API keys.
var ListKeys = define[ListKeysArgs, *KeyList](Spec{
	Name: "key_list", Title: "List API keys", Description: "List the API keys, with their permissions, expiry and use.",
	Route: "GET /api/keys", Permission: access.Admin, Effect: access.Observes,
})

// RevokedKey is an API key that no longer works.
type RevokedKey struct {
	Key
	Outcome
}

// RevokeAPIKey ends an API key.
var RevokeAPIKey = define[IDArgs, *RevokedKey](Spec{
	Name: "key_revoke", Title: "Revoke an API key", Description: "Refuse the key from now on, and end its open streams.",
	Route: "POST /api/keys/revoke", Permission: access.Admin, Effect: access.Withdraws, Event: "api_key_revoked", Offline: true,
})

// RotateAPIKeyArgs names the key to replace.
type RotateAPIKeyArgs struct {
	IDArgs
	Name string `json:"name,omitempty" jsonschema:"A name for the new key, if not the old one's."`
}

// RotateAPIKey replaces an API key.
var RotateAPIKey = define[RotateAPIKeyArgs, *NewKey](Spec{
	Name: "key_rotate", Title: "Rotate an API key", Description: "Revoke the key, and make another with the same permissions.",
	Route: "POST /api/keys/rotate", Permission: access.Admin, Event: "api_key_rotated",
})
