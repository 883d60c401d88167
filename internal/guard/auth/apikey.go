package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
)

// DefaultKeyLifetime is the lifetime to give a key when the user names none.
const DefaultKeyLifetime = 30 * 24 * time.Hour

const (
	keyPrefix      = ownPrefix + "sk_"
	keyRandomChars = 40
	keyIDChars     = 12
	maxKeyName     = 100
	base62         = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

// Key describes an API key. It holds neither the key nor its whole hash.
type Key struct {
	ID          string        `json:"id"`
	Name        string        `json:"name"`
	Env         string        `json:"env,omitempty"`
	Status      string        `json:"status"` // active, expired or revoked
	Permissions access.Grants `json:"permissions"`
	CreatedAt   time.Time     `json:"createdAt"`
	ExpiresAt   *time.Time    `json:"expiresAt"`
	RevokedAt   *time.Time    `json:"revokedAt"`
	LastUsedAt  *time.Time    `json:"lastUsedAt"`
	UsageCount  int64         `json:"usageCount"`
	MaxRequests int           `json:"maxRequests,omitempty"`
	Metadata    Metadata      `json:"metadata,omitempty"`
}

// KeySpec is what to make a key from.
type KeySpec struct {
	Name, Env   string
	Grants      access.Grants
	Lifetime    time.Duration // 0 never expires
	MaxRequests int           // 0 is the default rate limit
	Metadata    Metadata
}

func (s KeySpec) validate() error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	switch {
	case strings.TrimSpace(s.Name) == "" || utf8.RuneCountInString(s.Name) > maxKeyName ||
		!utf8.ValidString(s.Name) || strings.ContainsFunc(s.Name, unprintable):
		return problem.New(problem.Invalid, "a key's name must have 1 to %d printable characters", maxKeyName)
	case len(s.Env) > 16 || strings.Trim(s.Env, base62[:36]) != "":
		return problem.New(problem.Invalid, "a key's environment must be up to 16 lower-case letters and digits, such as dev, test or prod")
	case len(s.Grants) == 0:
		return problem.New(problem.Invalid, "a key needs a role or at least one permission")
	case s.Lifetime < 0 || s.MaxRequests < 0:
		return problem.New(problem.Invalid, "a key's lifetime and rate limit cannot be negative")
	}
	if err := s.Grants.Validate(); err != nil {
		return problem.New(problem.Invalid, "%w", err)
	}
	return s.Metadata.validate()
}

func newSecret(env string) string {
	secret := []byte(keyPrefix)
	if env != "" {
		secret = append(secret, env+"_"...)
	}
	for want := len(secret) + keyRandomChars; len(secret) < want; {
		var b [1]byte
		_, _ = rand.Read(b[:]) // never fails
		// Values past the alphabet are drawn again, which keeps it uniform.
		if n := int(b[0] % 64); n < len(base62) {
			secret = append(secret, base62[n])
		}
	}
	return string(secret)
}

func hashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

func (k *Keys) authenticate(ctx context.Context, c *credentials) (*Identity, error) {
	if c.apiKey == "" {
		return nil, errNotMine
	}
	if err := k.load(ctx); err != nil {
		return nil, unreachable("the key store", err)
	}
	hash, now := hashSecret(c.apiKey), wallClock()
	k.mu.Lock()
	defer k.mu.Unlock()
	row := k.rows[hash[:keyIDChars]]
	if row == nil || subtle.ConstantTimeCompare([]byte(row.Hash), []byte(hash)) != 1 {
		return nil, refuse("the API key is not valid")
	}
	switch row.status(now) {
	case keyRevoked:
		return nil, refuse("the API key %s has been revoked", row.ID)
	case keyExpired:
		return nil, refuse("the API key %s has expired", row.ID)
	}
	if !c.recheck {
		row.UsageCount++
		row.LastUsedAt = now.UnixMilli()
		k.saveLater(row)
	}
	key := row.key(now)
	id := &Identity{Method: config.MethodAPIKey, Subject: key.ID, Name: key.Name, Grants: key.Permissions, MaxRequests: key.MaxRequests}
	if key.ExpiresAt != nil {
		id.ExpiresAt = *key.ExpiresAt
	}
	return id, nil
}
