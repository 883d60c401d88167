package trust

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/iris-teams/iris/pkg/keystore"
)

// tokenSecretName names a secret that never leaves the desktop, and is mixed with
// the team's key to sign tokens. Without it, a host that once had the team's key
// could sign tokens for itself.
const tokenSecretName = "token-secret"

// Token is the claims of a short-lived JWT that a process is given instead of its
// team's key. The signature depends on that key, so the token stops working when the
// key does.
type Token struct {
	Team    string `json:"sub"`
	Binding string `json:"sid"` // as a hash
	Door    string `json:"aud"`
	Expiry  int64  `json:"exp"` // Unix seconds
	Issued  int64  `json:"iat"`
}

// Expired reports whether the token is too old, or was issued in the future. Without
// the second check, setting the clock back would keep tokens valid.
func (t Token) Expired() bool {
	now := time.Now().Unix()
	return now >= t.Expiry || now < t.Issued-60
}

// IsToken tells a token from a key, without checking either.
func IsToken(credential string) bool { return strings.HasPrefix(credential, "eyJ") }

// LoadTokenSecret must succeed before tokens can be signed or redeemed.
func (r *Registry) LoadTokenSecret(ctx context.Context) error {
	if r.tokenSecret.Load() != nil {
		return nil
	}
	r.keying.Lock()
	defer r.keying.Unlock()
	secret, err := r.secrets.Get(ctx, tokenSecretName)
	if errors.Is(err, keystore.ErrNotFound) {
		secret = rand.Text() + rand.Text()
		err = r.secrets.Set(ctx, tokenSecretName, secret)
	}
	if err != nil {
		return keystoreError(err)
	}
	r.tokenSecret.Store(&secret)
	return nil
}

func signingKey(secret, key string) []byte {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(key))
	return mac.Sum(nil)
}

// Sign returns a token to give to a process instead of key, which came from KeyFor.
func (r *Registry) Sign(ctx context.Context, key string, t Token) (string, error) {
	if err := r.LoadTokenSecret(ctx); err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: signingKey(*r.tokenSecret.Load(), key)}, nil)
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(t).Serialize()
}

// Redeem checks a token's signature, and returns its claims and the team key that
// signed it. The caller must check the claims, and pass the key to Verify.
func (r *Registry) Redeem(team, token, binding string) (t Token, key string, err error) {
	secret := r.tokenSecret.Load()
	signed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.HS256})
	if err != nil || secret == nil {
		return Token{}, "", ErrBadKey
	}
	for _, key := range r.recentKeys(team, binding) {
		if key != "" && signed.Claims(signingKey(*secret, key), &t) == nil && t.Team == team {
			return t, key, nil
		}
	}
	return Token{}, "", ErrBadKey
}

// recentKeys returns every key that Verify might accept from a binding.
func (r *Registry) recentKeys(team, binding string) (keys []string) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if rec := r.teams[team]; rec != nil {
		keys = append(keys, rec.current, rec.previous.key)
	}
	if b := r.bindings[binding]; b != nil && b.Conversation.Team == team {
		keys = append(keys, b.key, b.former.key)
	}
	return keys
}
