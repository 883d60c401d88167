// Package store opens iris's SQLite databases, explains their errors, and commits
// to them in groups.
//
// Batcher is the one mechanism for group commits. The audit log uses it directly.
// Group builds on it for iris.db, where one writer's failure must not fail the
// others.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jmoiron/sqlx"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/migrations"
)

// Open opens or creates the owner-only database at path and migrates it. Every
// commit is synced. A damaged file is refused and left as it is.
func Open(ctx context.Context, path string, schema migrations.Schema) (*sqlx.DB, error) {
	// SQLite gives its -wal and -shm files the mode of the main one.
	if f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = f.Close()
	} else if !errors.Is(err, os.ErrExist) {
		return nil, Explain(path, err)
	}
	db, err := sqlx.Open("sqlite", DSN(path, url.Values{
		"_txlock": {"immediate"},
		"_pragma": {
			"busy_timeout(2000)", "journal_mode(WAL)", "synchronous(FULL)", "foreign_keys(ON)", "cache_size(-1024)",
			// On macOS a plain fsync leaves the data in the drive's cache, where a power cut loses it.
			"fullfsync(ON)", "checkpoint_fullfsync(ON)",
		},
	}))
	if err != nil {
		return nil, Explain(path, err)
	}
	db.SetMaxOpenConns(4)
	if schema == migrations.State {
		// Many parts write here, and a queue for one connection is fair to each. With
		// several connections they would poll for SQLite's lock, and one could starve.
		db.SetMaxOpenConns(1)
	}
	db.SetConnMaxIdleTime(time.Minute)
	if err := schema.Apply(ctx, db.DB); err != nil {
		defer func() { _ = db.Close() }()
		// goose takes a version table that it can't read for a missing one.
		if codeOf(err) == sqlite3.SQLITE_ERROR {
			return nil, cmp.Or(Check(ctx, db, path), Explain(path, err))
		}
		return nil, Explain(path, err)
	}
	return db, nil
}

// DSN returns the driver's name for the file at path, with any special characters
// escaped.
func DSN(path string, params url.Values) string {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: path, RawQuery: params.Encode()}).String()
}

var errDamaged = errors.New("the file is damaged")

// Check looks for damage. It reads the whole database, so its time grows with the
// file.
func Check(ctx context.Context, db *sqlx.DB, path string) error {
	var verdict string
	if err := db.GetContext(ctx, &verdict, "PRAGMA quick_check(1)"); err != nil {
		return Explain(path, err)
	}
	if verdict != "ok" {
		return Explain(path, fmt.Errorf("%w: %s", errDamaged, strings.Join(strings.Fields(verdict), " ")))
	}
	return nil
}

// CheckNotEmptied refuses a file that has lost all its contents, which SQLite
// would take for a new database. laterFile is a file that iris writes only after
// the database. If that has contents and the database has none, they were lost.
func CheckNotEmptied(path, laterFile string) error {
	if info, err := os.Stat(path); err == nil && info.Size() == 0 {
		if info, err := os.Stat(laterFile); err == nil && info.Size() > 0 {
			return Explain(path, fmt.Errorf("%w: it is empty", errDamaged))
		}
	}
	return nil
}

func codeOf(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

// Explain adds the remedy to an error from the database at path.
func Explain(path string, err error) error {
	code := codeOf(err)
	p := problem.Private(problem.Unavailable, "cannot use %s: %w", path, err).Saying("iris cannot use its database")
	switch {
	case code == sqlite3.SQLITE_CORRUPT, code == sqlite3.SQLITE_NOTADB, errors.Is(err, errDamaged):
		return p.WithHint("the database is damaged and iris has left it as it is; restore a backup, try sqlite3's .recover, or move it aside to start empty")
	case code == sqlite3.SQLITE_FULL:
		return p.WithHint("free some disk space")
	case code == sqlite3.SQLITE_BUSY:
		return p.WithHint("close the program that holds the database locked")
	case errors.Is(err, migrations.ErrNewer):
		return p.WithHint("upgrade iris")
	}
	return p.WithHint("check the free space and the permissions of %s", filepath.Dir(path))
}

// Unwritable returns an empty database that refuses every write, to stand in
// for one that can't be opened.
func Unwritable(ctx context.Context, schema migrations.Schema) (*sqlx.DB, error) {
	db, err := sqlx.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // each connection would be another database
	if err = schema.Apply(ctx, db.DB); err == nil {
		_, err = db.ExecContext(ctx, "PRAGMA query_only = ON")
	}
	return db, err
}
