package daemon

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"path/filepath"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/pkg/team"
)

// homeIdentity tells a home from its copies. It is stored in the home's iris.db,
// so a copy finds one there that is not its own.
type homeIdentity struct {
	Path   string `json:"path"`
	Number uint64 `json:"number"` // the inode number, which a rename keeps and a copy does not
}

func identityOf(path string) (f homeIdentity, err error) {
	if f.Path, err = filepath.EvalSymlinks(path); err == nil {
		f.Number, err = fileNumber(f.Path)
	}
	return f, err
}

// copiedFrom reports whether f is a copy of the home that was stored. A copy
// usually has another number. A file system's snapshot has the same one, and is
// known by its original still being at the old path.
func (f homeIdentity) copiedFrom(was homeIdentity) bool {
	if f.Number != was.Number {
		return true
	}
	there, err := identityOf(was.Path)
	return err == nil && there.Path != f.Path && there.Number == f.Number
}

// openOwnState opens iris.db, and claims it.
func (h *home) openOwnState(ctx context.Context) (*sqlx.DB, error) {
	db, err := openState(ctx, h.Home)
	if err != nil {
		return nil, err
	}
	if err := h.claimState(ctx, db); err != nil {
		_ = db.Close()
		return nil, err
	}
	return db, nil
}

// claimState stores this home's identity in the database. If the database came
// from another home, or from a backup of this one, its processes and queue are not
// this daemon's, and are disowned.
func (h *home) claimState(ctx context.Context, db *sqlx.DB) error {
	now, err := identityOf(h.Home)
	if err != nil {
		return homeError(h.Home, err)
	}
	var stored []byte
	if err := db.GetContext(ctx, &stored, `SELECT value FROM meta WHERE name = 'home'`); err != nil && !errors.Is(err, sql.ErrNoRows) {
		return store.Explain(statePath(h.Home), err)
	}
	var was homeIdentity
	copied := json.Unmarshal(stored, &was) == nil && now.copiedFrom(was)
	if was == now {
		return nil
	}
	err = store.NewGroup(db).Do(func(tx *sqlx.Tx) error {
		value, _ := json.Marshal(now)
		_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO meta (name, value) VALUES ('home', ?)`, string(value))
		if err == nil && copied {
			err = team.Disown(ctx, tx, was.Path != now.Path)
		}
		if err == nil && copied && was.Path != now.Path { // the inboxes on hosts stay the original's
			_, err = tx.ExecContext(ctx, `DELETE FROM inbox_folders; UPDATE meta SET value = hex(randomblob(16)) WHERE name = 'inbox_salt'`)
		}
		return err
	})
	switch {
	case !copied: // a failure to store the identity is harmless, and the next start tries again
		return nil
	case err != nil:
		return store.Explain(statePath(h.Home), err)
	}
	h.log.Warn().Str("original", was.Path).Msg("this home is a copy: it leaves the original's processes alone, and holds its queue")
	return nil
}
