package auth

import (
	"context"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/access"
)

const (
	saveDelay   = 5 * time.Second // the most usage that a crash can lose
	saveTimeout = 5 * time.Second

	keyActive  = "active"
	keyExpired = "expired"
	keyRevoked = "revoked"
)

// keyRow is a row of api_keys.
type keyRow struct {
	ID          string    `db:"id"`
	Hash        string    `db:"hash"`
	Name        string    `db:"name"`
	Env         string    `db:"env"`
	Permissions grantList `db:"permissions"`
	MaxRequests int       `db:"max_requests"`
	CreatedAt   int64     `db:"created_at"`
	ExpiresAt   int64     `db:"expires_at"`
	RevokedAt   int64     `db:"revoked_at"`
	LastUsedAt  int64     `db:"last_used_at"`
	UsageCount  int64     `db:"usage_count"`
	Metadata    Metadata  `db:"metadata"` // never changed, so copies may share it
}

type grantList []string

func (g grantList) Value() (driver.Value, error) {
	text, err := json.Marshal(g)
	return string(text), err
}

func (g *grantList) Scan(value any) error {
	text, ok := value.(string)
	if !ok {
		return fmt.Errorf("permissions are %T, not text", value)
	}
	return json.Unmarshal([]byte(text), g)
}

func (r *keyRow) status(now time.Time) string {
	switch {
	case r.RevokedAt != 0:
		return keyRevoked
	case r.ExpiresAt != 0 && now.UnixMilli() >= r.ExpiresAt:
		return keyExpired
	}
	return keyActive
}

func (r *keyRow) key(now time.Time) Key {
	return Key{
		ID: r.ID, Name: r.Name, Env: r.Env, Status: r.status(now), Permissions: slices.Clone(access.Grants(r.Permissions)),
		CreatedAt: time.UnixMilli(r.CreatedAt).UTC(), ExpiresAt: timeOrNil(r.ExpiresAt), RevokedAt: timeOrNil(r.RevokedAt),
		LastUsedAt: timeOrNil(r.LastUsedAt), UsageCount: r.UsageCount, MaxRequests: r.MaxRequests, Metadata: r.Metadata,
	}
}

func timeOrNil(ms int64) *time.Time {
	if ms == 0 {
		return nil
	}
	return new(time.UnixMilli(ms).UTC())
}

// load reads the table the first time that it can.
func (k *Keys) load(ctx context.Context) error {
	if k.loaded.Load() {
		return nil
	}
	k.io.Lock()
	defer k.io.Unlock()
	if k.loaded.Load() {
		return nil
	}
	var rows []*keyRow
	err := k.db.SelectContext(ctx, &rows, `SELECT id, hash, name, env, permissions, max_requests,
		created_at, expires_at, revoked_at, last_used_at, usage_count, metadata FROM api_keys`)
	if err != nil {
		return storeError(err)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, row := range rows {
		k.rows[row.ID] = row
		if row.RevokedAt != 0 {
			_ = k.marks.Add(revocationMark(row.ID)) // it may be older than the marks
		} else if slices.Contains(k.pendingRevokes, row.ID) || k.marks.Has(revocationMark(row.ID)) {
			row.RevokedAt = wallClock().UnixMilli()
			k.saveLater(row)
		}
	}
	k.pendingRevokes = nil
	k.loaded.Store(true)
	return nil
}

func (k *Keys) insert(ctx context.Context, row *keyRow, revokes, deletes string) error {
	return k.transact(ctx, func(tx *sqlx.Tx) error {
		if _, err := tx.ExecContext(ctx, `UPDATE api_keys SET revoked_at = ? WHERE id = ?`, row.CreatedAt, revokes); err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, `DELETE FROM api_keys WHERE id = ?`, deletes); err != nil {
			return err
		}
		_, err := tx.NamedExecContext(ctx, `INSERT INTO api_keys (id, hash, name, env, permissions, max_requests, created_at, expires_at, metadata)
			VALUES (:id, :hash, :name, :env, :permissions, :max_requests, :created_at, :expires_at, :metadata)`, row)
		return err
	})
}

// saveLater and startTimer are called with mu held.
func (k *Keys) saveLater(row *keyRow) {
	k.unsaved[row.ID] = row
	k.startTimer()
}

func (k *Keys) startTimer() {
	if k.timer != nil || k.closed {
		return
	}
	k.timer = time.AfterFunc(saveDelay, func() {
		err := k.flush()
		k.mu.Lock()
		defer k.mu.Unlock()
		k.timer = nil
		if err != nil || len(k.unsaved) > 0 {
			k.startTimer()
		}
	})
}

// flush writes the changes that exist only in memory.
func (k *Keys) flush() error {
	ctx, cancel := context.WithTimeout(context.Background(), saveTimeout)
	defer cancel()
	k.mu.Lock()
	pending := len(k.pendingRevokes) > 0
	k.mu.Unlock()
	if pending {
		if err := k.load(ctx); err != nil {
			return err
		}
	}
	return k.save(ctx)
}

// save commits every unsaved row at once. On failure they stay unsaved.
func (k *Keys) save(ctx context.Context) error {
	k.io.Lock()
	defer k.io.Unlock()
	k.mu.Lock()
	var batch []keyRow
	for _, row := range k.unsaved {
		batch = append(batch, *row)
	}
	k.mu.Unlock()
	if len(batch) == 0 {
		return nil
	}
	err := k.transact(ctx, func(tx *sqlx.Tx) error {
		for _, row := range batch {
			if _, err := tx.NamedExecContext(ctx, `UPDATE api_keys SET revoked_at = max(revoked_at, :revoked_at),
				last_used_at = :last_used_at, usage_count = :usage_count WHERE id = :id`, row); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return storeError(err)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, saved := range batch {
		if row := k.unsaved[saved.ID]; row.UsageCount == saved.UsageCount && row.RevokedAt == saved.RevokedAt {
			delete(k.unsaved, saved.ID)
		}
	}
	return nil
}

func (k *Keys) transact(ctx context.Context, do func(*sqlx.Tx) error) error {
	tx, err := k.db.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := do(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func storeError(err error) error {
	return problem.Private(problem.Unavailable, "cannot use the table of API keys: %w", err).
		Saying("iris cannot use its database").WithHint("check the free space, and that no other program has iris.db locked")
}
