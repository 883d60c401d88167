package store

import (
	"context"
	"errors"

	"github.com/jmoiron/sqlx"
)

// SQLite leaves a deleted row's bytes in its page, in free pages and in the write-ahead
// log. Its secure_delete does not reach them all: it misses the copies that stay behind
// when rows move between pages. So iris.db is rewritten after messages are deleted. Its
// meta table has the row 'scrubbed' from then until the next deletion.

// NeedScrub notes that a transaction of iris.db deletes text that must not stay readable.
func NeedScrub(tx *sqlx.Tx) error {
	_, err := tx.Exec(`DELETE FROM meta WHERE name = 'scrubbed'`)
	return err
}

// ScrubIfNeeded is Scrub, unless that has been done since the last NeedScrub.
func ScrubIfNeeded(ctx context.Context, db *sqlx.DB) error {
	var done bool
	err := db.GetContext(ctx, &done, `SELECT EXISTS (SELECT 1 FROM meta WHERE name = 'scrubbed')`)
	if err != nil || done {
		return err
	}
	return Scrub(ctx, db)
}

// Scrub rewrites iris.db and empties its write-ahead log, so that neither holds anything
// that was deleted. It needs room for two copies of what is kept, and every other use of
// the database waits for it.
func Scrub(ctx context.Context, db *sqlx.DB) error {
	// This is the only connection, so nothing is deleted between these steps.
	conn, err := db.Connx(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	_, rewriteErr := conn.ExecContext(ctx, `VACUUM`)
	// The log is emptied after a failure too, since a rewrite that filled the disk is in it.
	var blocked bool
	var frames, moved int
	err = conn.QueryRowContext(ctx, `PRAGMA wal_checkpoint(TRUNCATE)`).Scan(&blocked, &frames, &moved)
	switch {
	case rewriteErr != nil:
		return rewriteErr
	case err != nil:
		return err
	case blocked:
		return errors.New("another program is reading the database")
	}
	_, err = conn.ExecContext(ctx, `INSERT OR IGNORE INTO meta (name, value) VALUES ('scrubbed', '')`)
	return err
}
