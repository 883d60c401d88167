package daemon

import (
	"context"
	"database/sql"
	"net/url"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/store"
)

// LeftRunning reports whether a home's last daemon left Claudes running on their
// hosts. It changes nothing in the home.
func LeftRunning(ctx context.Context, home string) (left bool) {
	db, err := sql.Open("sqlite", store.DSN(filepath.Join(home, "iris.db"), url.Values{"mode": {"ro"}}))
	if err != nil {
		return false
	}
	defer func() { _ = db.Close() }()
	// A database that is missing or damaged has no process that iris could end.
	_ = db.QueryRowContext(ctx, `SELECT count(*) > 0 FROM processes`).Scan(&left)
	return left
}
