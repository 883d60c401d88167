package loop

import (
	"context"
	"database/sql"
	"errors"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/pkg/audit"
)

// LoadCursor returns how far follower has got in the audit log. A new follower
// starts at the beginning, and so does one whose position lies past the end: the
// log was replaced.
func LoadCursor(ctx context.Context, db *sqlx.DB, log *audit.Reader, follower string) (int64, error) {
	var cursor int64
	err := db.GetContext(ctx, &cursor, "SELECT position FROM audit_cursors WHERE follower = ?", follower)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return 0, err
	}
	head, err := log.Head(ctx)
	if err == nil && cursor > head {
		// Saved at once: the new log may outgrow the old cursor before the next save.
		return 0, SaveCursor(ctx, db, follower, 0)
	}
	return cursor, err
}

// SaveCursor records how far follower has got.
func SaveCursor(ctx context.Context, db sqlx.ExecerContext, follower string, cursor int64) error {
	_, err := db.ExecContext(ctx, "INSERT OR REPLACE INTO audit_cursors (follower, position) VALUES (?, ?)", follower, cursor)
	return err
}
