package auth

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
)

// maxKeys bounds the table. When it is full, a new key replaces the oldest expired
// or revoked one.
const maxKeys = 10000

// Marks keeps revocations outside the database, where restoring it can't undo them.
type Marks interface {
	Add(name string) error
	Has(name string) bool
}

func revocationMark(id string) string { return "api-key-" + id }

// Keys is the set of API keys. It answers from memory, so it must be the only
// writer of its table for as long as it is open.
type Keys struct {
	db      *sqlx.DB
	marks   Marks
	revoked signal
	loaded  atomic.Bool

	io sync.Mutex // held across database calls, and taken before mu

	mu             sync.Mutex // never held across a database call
	rows           map[string]*keyRow
	unsaved        map[string]*keyRow // rows that are ahead of the database
	pendingRevokes []string           // IDs revoked while the table could not be read
	timer          *time.Timer        // runs while anything is unsaved
	closed         bool
}

// NewKeys reads nothing until the first use.
func NewKeys(db *sqlx.DB, marks Marks) *Keys {
	return &Keys{db: db, marks: marks, rows: map[string]*keyRow{}, unsaved: map[string]*keyRow{}}
}

// Generate makes a key. The secret is returned this once; only its hash is kept.
func (k *Keys) Generate(ctx context.Context, spec KeySpec) (key Key, secret string, err error) {
	if err := k.load(ctx); err != nil {
		return Key{}, "", err
	}
	k.io.Lock()
	defer k.io.Unlock()
	return k.issue(ctx, spec, "")
}

// Rotate replaces a key with one of the same permissions, limit, lifetime
// and metadata, and revokes the old one in the same commit. An empty newName keeps the name.
func (k *Keys) Rotate(ctx context.Context, id, newName string) (key Key, secret string, err error) {
	if err := k.load(ctx); err != nil {
		return Key{}, "", err
	}
	k.io.Lock()
	defer k.io.Unlock()
	old, ok := k.describe(id)
	if !ok {
		return Key{}, "", noSuchKey()
	}
	if old.RevokedAt != nil {
		return Key{}, "", problem.New(problem.Conflict, "the key %s has been revoked", id).WithHint(`make a new one with "iris key generate"`)
	}
	spec := KeySpec{Name: cmp.Or(newName, old.Name), Env: old.Env, Grants: old.Permissions, MaxRequests: old.MaxRequests, Metadata: old.Metadata}
	if old.ExpiresAt != nil {
		spec.Lifetime = max(old.ExpiresAt.Sub(old.CreatedAt), time.Millisecond)
	}
	return k.issue(ctx, spec, id)
}

// issue stores a new key and revokes the one it replaces. The caller holds io.
func (k *Keys) issue(ctx context.Context, spec KeySpec, replaces string) (Key, string, error) {
	if err := spec.validate(); err != nil {
		return Key{}, "", err
	}
	now, secret := wallClock(), newSecret(spec.Env)
	hash := hashSecret(secret)
	row := &keyRow{
		ID: hash[:keyIDChars], Hash: hash, Name: spec.Name, Env: spec.Env, Metadata: spec.Metadata,
		Permissions: slices.Compact(slices.Clone(grantList(spec.Grants))), MaxRequests: spec.MaxRequests, CreatedAt: now.UnixMilli(),
	}
	if spec.Lifetime > 0 {
		row.ExpiresAt = now.Add(spec.Lifetime).UnixMilli()
	}
	displaces, err := k.makeRoom(now)
	if err != nil {
		return Key{}, "", err
	}
	if err := k.insert(ctx, row, replaces, displaces); err != nil {
		return Key{}, "", storeError(err)
	}
	if replaces != "" {
		_ = k.marks.Add(revocationMark(replaces)) // the database has it too, and the daemon retries a failed mark
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.rows[row.ID] = row
	if old := k.rows[replaces]; old != nil && old.RevokedAt == 0 {
		old.RevokedAt = row.CreatedAt
		k.revoked.raise()
	}
	delete(k.rows, displaces)
	return row.key(now), secret, nil
}

// makeRoom names the row to drop for a new one, if the table is full.
func (k *Keys) makeRoom(now time.Time) (id string, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.rows) < maxKeys {
		return "", nil
	}
	for _, row := range k.rows {
		if row.status(now) != keyActive && (id == "" || row.CreatedAt < k.rows[id].CreatedAt) {
			id = row.ID
		}
	}
	if id == "" {
		return "", problem.New(problem.Conflict, "there are already %d active keys", maxKeys).WithHint("revoke those that are not in use")
	}
	return id, nil
}

// List returns the keys, oldest first, with their usage up to this moment.
func (k *Keys) List(ctx context.Context, activeOnly bool) ([]Key, error) {
	if err := k.load(ctx); err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	now, keys := wallClock(), []Key{}
	for _, row := range k.rows {
		if !activeOnly || row.status(now) == keyActive {
			keys = append(keys, row.key(now))
		}
	}
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), strings.Compare(a.ID, b.ID)) })
	return keys, nil
}

// Revoke ends a key, and the requests that use it, at once. Revoking twice is not an
// error.
//
// If the revocation can be neither marked nor saved, the key is still refused and
// the write is retried. Revoke then returns both the revoked Key and an error, which
// should be shown as a warning.
func (k *Keys) Revoke(ctx context.Context, id string) (Key, error) {
	err := k.load(ctx)
	key, ok := k.revoke(id)
	if !ok {
		return Key{}, noSuchKey()
	}
	unmarked := k.marks.Add(revocationMark(id))
	if err == nil {
		err = k.save(ctx)
	}
	if err != nil && (unmarked != nil || !k.loaded.Load()) { // if the table is unread, the key may not exist
		const warning = "the key is revoked, but will work again if iris stops before it can save that"
		return key, problem.Private(problem.Unavailable, warning+": %w", err).Saying(warning)
	}
	return key, nil
}

func (k *Keys) revoke(id string) (Key, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := wallClock()
	if !k.loaded.Load() && len(id) == keyIDChars && len(k.pendingRevokes) < maxKeys {
		k.pendingRevokes = append(k.pendingRevokes, id)
		k.startTimer()
		return Key{ID: id, Status: keyRevoked, RevokedAt: timeOrNil(now.UnixMilli())}, true
	}
	row := k.rows[id]
	if row == nil {
		return Key{}, false
	}
	if row.RevokedAt == 0 {
		row.RevokedAt = now.UnixMilli()
		k.saveLater(row)
		k.revoked.raise()
	}
	return row.key(now), true
}

func (k *Keys) describe(id string) (Key, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if row := k.rows[id]; row != nil {
		return row.key(wallClock()), true
	}
	return Key{}, false
}

// Close saves the usage counts. It leaves the database open.
func (k *Keys) Close() error {
	k.mu.Lock()
	k.closed = true
	if k.timer != nil {
		k.timer.Stop()
	}
	k.mu.Unlock()
	return k.flush()
}

// noSuchKey does not repeat the ID, in case the user gave the key itself.
func noSuchKey() error {
	return problem.New(problem.NotFound, "no API key has that ID").WithHint(`"iris key list" shows the IDs`)
}
