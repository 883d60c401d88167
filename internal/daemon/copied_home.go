package daemon

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"path/filepath"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/daemon/witness"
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

// openOwnState opens iris.db, and claims it. From then on, commits counts for it.
func (h *home) openOwnState(ctx context.Context, commits *commitCounter) (*sqlx.DB, error) {
	db, err := openState(ctx, h.Home)
	if err != nil {
		return nil, err
	}
	if err := h.claimState(ctx, db, commits); err != nil {
		_ = db.Close()
		return nil, err
	}
	return db, nil
}

// origin is where a database has come from.
type origin struct {
	was, now homeIdentity
	copied   bool         // it was another folder's
	count    int64        // of its commits
	latest   witness.Mark // how far it, or its original, is known to have come
}

// restored reports whether the database has gone back in time.
func (o origin) restored() bool { return o.count < o.latest.Count }

// elsewhere reports whether the original may be in use beside this copy.
func (o origin) elsewhere() bool { return o.copied && o.was.Path != o.now.Path }

func (h *home) originOf(ctx context.Context, db *sqlx.DB, now homeIdentity) (origin, error) {
	o := origin{now: now}
	var identity []byte
	err := db.GetContext(ctx, &identity, `SELECT value FROM meta WHERE name = 'home'`)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return o, err
	}
	o.copied = json.Unmarshal(identity, &o.was) == nil && now.copiedFrom(o.was)
	stored, err := readCommits(ctx, db)
	o.count = stored.Count
	o.latest = witness.Latest(append(witnessFolders(h.Home, o.was, stored.Salt), witnessFolders(h.Home, now, stored.Salt)...)...)
	return o, err
}

// claimState stores this home's identity in the database. If the database came from
// another home, or is an older one of this home's, its queue may have run since, and is
// disowned.
func (h *home) claimState(ctx context.Context, db *sqlx.DB, commits *commitCounter) error {
	now, err := identityOf(h.Home)
	if err != nil {
		return homeError(h.Home, err)
	}
	o, err := h.originOf(ctx, db, now)
	if err != nil {
		return store.Explain(statePath(h.Home), err)
	}
	claim := func(tx *sqlx.Tx) error { return o.claim(ctx, tx) }
	switch {
	case o.copied || o.restored():
		if err := store.NewGroup(db).Do(claim); err != nil {
			return store.Explain(statePath(h.Home), err)
		}
		h.logDisowned(o)
	case o.was != now:
		_ = store.NewGroup(db).Do(claim) // a failure is harmless, and the next start tries again
	}

	stored, err := readCommits(ctx, db)
	if err != nil {
		return store.Explain(statePath(h.Home), err)
	}
	commits.begin(witnessFolders(h.Home, now, stored.Salt), witness.Mark{Count: stored.Count, Busy: o.latest.Busy})
	return nil
}

func (o origin) claim(ctx context.Context, tx *sqlx.Tx) error {
	identity, _ := json.Marshal(o.now)
	_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO meta (name, value) VALUES ('home', ?)`, string(identity))
	if err == nil && o.restored() {
		err = setCommits(ctx, tx, o.latest.Count)
	}
	if err == nil && (o.copied || o.restored()) {
		// A Claude that this database does not know may still be writing to a session.
		fork := o.elsewhere() || o.latest.Busy
		err = team.Disown(ctx, tx, fork)
	}
	if err == nil && o.copied { // a restored database's processes are this home's, and are ended
		_, err = tx.ExecContext(ctx, `DELETE FROM processes`)
	}
	if err == nil && o.elsewhere() { // the inboxes on hosts stay the original's
		_, err = tx.ExecContext(ctx, `DELETE FROM inbox_folders; UPDATE meta SET value = hex(randomblob(16)) WHERE name = 'inbox_salt'`)
	}
	return err
}

func (h *home) logDisowned(o origin) {
	if o.copied {
		h.log.Warn().Str("original", o.was.Path).Msg("this home is a copy: it leaves the original's processes alone, and holds its queue")
	} else {
		h.log.Warn().Int64("lostCommits", o.latest.Count-o.count).Bool("leftClaudes", o.latest.Busy).
			Msg("iris.db is older than the one that was last used here: iris holds its queue")
	}
}
