package trust

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

// rotationOverlap is how long a replaced key is still accepted from any of the
// team's processes. A process that is too busy to be given the new key may use its
// old one for longer, until it is idle.
const rotationOverlap = 5 * time.Minute

// inFlightGrace is how long a process's old key is still accepted after it has been
// given a new one. This covers requests that it had already sent.
const inFlightGrace = 10 * time.Second

// keyPrefix lets the operator port, and secret scanners, know a team's key on sight.
const keyPrefix = "iris_tk_"

// keys is the part of a record that lives only in memory.
type keys struct {
	current  string
	previous expiringKey

	calls  context.Context // cancelled to end the team's open calls
	cancel context.CancelCauseFunc
}

// expiringKey is a key that has been replaced, but is accepted until a deadline.
type expiringKey struct {
	key   string
	until time.Time
}

func (f expiringKey) accepts(key string) bool {
	// Both clocks count: one stands still while a laptop sleeps, and the other can be set back.
	now := time.Now()
	return equal(key, f.key) && now.Before(f.until) && now.Round(0).Before(f.until)
}

// endCalls cancels the team's open calls, and makes a new context for later ones.
func (k *keys) endCalls(why error) {
	if k.cancel != nil {
		k.cancel(why)
	}
	k.calls, k.cancel = context.WithCancelCause(context.Background())
}

// Binding ties a UUID to the one Claude process that was issued it.
type Binding struct {
	team.Binding

	// Guarded by Registry.mu.
	key    string // the key that the process was last given
	former expiringKey
}

// The headers that a door takes.
const (
	KeyHeader     = "X-Iris-Api-Key"
	BindingHeader = "X-Iris-Session-Id"
)

// Why a door refuses credentials.
var (
	ErrNoKey        = problem.New(problem.Unauthenticated, "the X-Iris-Api-Key header is missing")
	ErrBadKey       = problem.New(problem.Unauthenticated, "the API key is wrong, expired or revoked")
	ErrOtherTeam    = problem.New(problem.Forbidden, "the API key belongs to another team")
	ErrWrongBinding = problem.New(problem.Forbidden, "the X-Iris-Session-Id header does not name a running process of this team")
)

// RevokedError is the refusal to run a team whose key is revoked.
func (s TeamAccess) RevokedError() error {
	return problem.New(problem.Forbidden, "the key of %s is revoked", s.Team).
		WithHint(`once you trust its host again, run "%s"`, s.Undo(Revoke))
}

func secretName(team string) string { return "team-key/" + team }

// Bind registers a process. Unbind must follow when it has ended.
func (r *Registry) Bind(b team.Binding) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bindings[b.ID] = &Binding{Binding: b}
}

// Unbind removes a binding. Requests that carry it are refused from then on.
func (r *Registry) Unbind(binding string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.bindings, binding)
}

// LoadKey reads a team's key from the keystore, or makes its first.
func (r *Registry) LoadKey(ctx context.Context, team string) error {
	loaded := func() (bool, error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		rec := r.record(team)
		if rec.Revoked() {
			return true, rec.RevokedError()
		}
		return rec.current != "", nil
	}
	if ok, err := loaded(); ok {
		return err
	}
	r.keying.Lock()
	defer r.keying.Unlock()
	if ok, err := loaded(); ok {
		return err
	}
	key, err := r.secrets.Get(ctx, secretName(team))
	if errors.Is(err, keystore.ErrNotFound) || (err == nil && (r.TeamAccess(team).KeyIssuedAt == 0 || r.Marks.Has(retired("team-key", key)))) {
		return r.replaceKey(ctx, team, Aged)
	}
	if err != nil {
		return keystoreError(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if rec := r.record(team); !rec.Revoked() && rec.KeyIssuedAt != 0 { // the team may have been revoked or moved meanwhile
		rec.current = key
	}
	return nil
}

// KeyFor returns the team's current key for a bound process, and notes that the
// process now has it.
func (r *Registry) KeyFor(ctx context.Context, team, binding string) (string, error) {
	if err := r.LoadKey(ctx, team); err != nil {
		return "", err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	b, key := r.bindings[binding], r.record(team).current
	if b == nil || key == "" {
		return "", r.record(team).RevokedError()
	}
	if b.key != key {
		b.key, b.former = key, expiringKey{b.key, time.Now().Add(inFlightGrace)}
	}
	return key, nil
}

// Needs reports whether a process must be handed a newer key.
func (r *Registry) Needs(binding string) team.Need {
	r.mu.RLock()
	defer r.mu.RUnlock()
	b := r.bindings[binding]
	if b == nil || r.teams[b.Conversation.Team] == nil {
		return team.NeedsNothing
	}
	switch current := r.teams[b.Conversation.Team].current; {
	case current == "" || b.key == current:
		return team.NeedsNothing
	case b.key == "":
		return team.NeedsDoorNow
	}
	return team.NeedsDoor
}

// Rotation is the reason for a new key.
type Rotation int

// Only the operator's rotations lift a revocation.
const (
	Aged   Rotation = iota // automatic; the old key is accepted for a while
	Asked                  // by the operator; the old key is accepted for a while
	Forced                 // by the operator; the old key and its open calls end at once
)

// Rotate gives a team a new key.
func (r *Registry) Rotate(ctx context.Context, team string, why Rotation) error {
	r.keying.Lock()
	defer r.keying.Unlock()
	return r.replaceKey(ctx, team, why)
}

// replaceKey needs r.keying.
func (r *Registry) replaceKey(ctx context.Context, team string, why Rotation) error {
	revokedAt := r.TeamAccess(team).RevokedAt
	key, err := r.storeNewKey(ctx, team)
	if err != nil {
		return err
	}
	return r.update(team, func(s *TeamAccess) error {
		if s.Revoked() && (why == Aged || s.RevokedAt != revokedAt) {
			return s.RevokedError()
		}
		s.dateNewKey()
		return nil
	}, func(rec *record) {
		if why == Forced {
			r.dropKeys(rec)
			rec.endCalls(problem.New(problem.Unauthenticated, "the key of %s was replaced", team))
		}
		rec.current, rec.previous = key, expiringKey{rec.current, time.Now().Add(rotationOverlap)}
	})
}

// storeNewKey puts a new key in the keystore, and retires the one that was there. It
// needs r.keying.
func (r *Registry) storeNewKey(ctx context.Context, team string) (string, error) {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	key := keyPrefix + hex.EncodeToString(random[:])
	retire, err := r.storedKeyRetirer(ctx, team)
	if err == nil {
		err = r.secrets.Set(ctx, secretName(team), key)
	}
	if err != nil {
		return "", keystoreError(err)
	}
	retire()
	return key, nil
}

// dateNewKey records that the team has a new key, which is not revoked.
func (s *TeamAccess) dateNewKey() {
	s.KeyIssuedAt = time.Now().UnixMilli()
	s.RevokedAt = 0
}

// retired names the mark of a key or a certificate that must never serve again.
func retired(kind, value string) string {
	sum := sha256.Sum256([]byte(value))
	return kind + "-" + hex.EncodeToString(sum[:16])
}

// storedKeyRetirer reads the team's stored key, and returns a function that marks
// that key as retired. The mark stops a restored keystore from bringing the key
// back. Call the function once the key has been replaced or deleted.
func (r *Registry) storedKeyRetirer(ctx context.Context, team string) (retire func(), err error) {
	old, err := r.secrets.Get(ctx, secretName(team))
	if errors.Is(err, keystore.ErrNotFound) {
		return func() {}, nil
	}
	return func() { _ = r.Marks.Add(retired("team-key", old)) }, err // if the write fails, the daemon retries it
}

// dropKeys erases a team's keys from memory, including the copies in its bindings.
// It needs r.mu for writing.
func (r *Registry) dropKeys(rec *record) {
	rec.current, rec.previous = "", expiringKey{}
	for _, b := range r.bindings {
		if b.Conversation.Team == rec.Team {
			b.key, b.former = "", expiringKey{}
		}
	}
}

// Forget deletes a removed team's key. Its TeamAccess stays, so that adding the
// team again does not lift a revocation.
func (r *Registry) Forget(ctx context.Context, team string) error {
	r.keying.Lock()
	defer r.keying.Unlock()
	r.mu.Lock()
	r.record(team).endCalls(problem.New(problem.NotFound, "%s was removed", team))
	r.mu.Unlock()
	if r.TeamAccess(team).KeyIssuedAt == 0 {
		return nil
	}
	if err := r.invalidateKey(team); err != nil {
		return err
	}
	r.deleteKey(ctx, team)
	return nil
}

// invalidateKey clears a team's certificate pin and the date of its key. A key with
// no date is never loaded again, so this works even while the keystore does not
// answer.
func (r *Registry) invalidateKey(team string) error {
	return r.update(team, func(s *TeamAccess) error {
		s.KeyIssuedAt, s.CertPin, s.RenewedFrom = 0, "", ""
		return nil
	}, r.dropKeys)
}

// deleteKey retires a team's key and removes it from the keystore. It needs
// r.keying.
func (r *Registry) deleteKey(ctx context.Context, team string) {
	if retire, err := r.storedKeyRetirer(ctx, team); err == nil {
		retire()
		_ = r.secrets.Delete(ctx, secretName(team)) // if this fails, the key is still never used again
	}
}

// Verify checks the key and the binding that a request presented at a team's door.
// The returned context ends when the team's access is withdrawn, and the request
// must then end too. ErrWrongBinding means that the key itself was right.
func (r *Registry) Verify(team, key, binding string) (*Binding, context.Context, error) {
	if key == "" {
		return nil, nil, ErrNoKey
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	rec, b := r.teams[team], r.bindings[binding]
	if b != nil && b.Conversation.Team != team {
		b = nil
	}
	if rec != nil && (rec.accepts(key) || (b != nil && (equal(key, b.key) || b.former.accepts(key)))) {
		if b == nil {
			return nil, nil, ErrWrongBinding
		}
		return b, rec.calls, nil
	}
	for _, other := range r.teams {
		if other.accepts(key) {
			return nil, nil, ErrOtherTeam
		}
	}
	return nil, nil, ErrBadKey
}

// Calls returns a context that ends when the team's access is next withdrawn.
func (r *Registry) Calls(team string) context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.record(team).calls
}

func (k *keys) accepts(key string) bool {
	return equal(key, k.current) || k.previous.accepts(key)
}

func equal(given, want string) bool {
	return want != "" && subtle.ConstantTimeCompare([]byte(given), []byte(want)) == 1
}

func keystoreError(err error) error {
	return problem.Private(problem.Unavailable, "%w", err).Saying("iris cannot use its keystore")
}
