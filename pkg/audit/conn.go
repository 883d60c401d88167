package audit

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"strings"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/migrations"
)

// conn is the writer's connection to one database file. It is dropped after an error
// that may mean that the file is damaged or replaced, and the next write opens
// another.
//
// Its statements run with no context. They are short, and busy_timeout bounds the
// wait for a lock. The driver would start a goroutine for each statement that could
// be cancelled.
type conn struct {
	path   string
	pool   *sql.DB // for reading beside the writer
	writer *sql.Conn

	insert, begin, commit *sql.Stmt

	// wal is synced directly, so that the wait for the disk holds up only the
	// callers who need it. SQLite keeps no lock on that file.
	wal             *os.File
	dbInfo, walInfo os.FileInfo
	syncFailed      atomic.Bool

	unindexed int64 // no block before this one awaits indexing; guarded by Log.maintenance
}

// wal_autocheckpoint is set high because it would run during a caller's write. The
// upkeep goroutine empties the WAL long before that.
const writerPragmas = `PRAGMA busy_timeout = 750; PRAGMA synchronous = NORMAL; PRAGMA checkpoint_fullfsync = ON;
	PRAGMA wal_autocheckpoint = 16384; PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -256`

var (
	errMoved      = errors.New("the file was deleted or replaced")
	errDropped    = errors.New("the database ignored a record")
	errSyncFailed = errors.New("the disk did not confirm a write")
)

func dial(ctx context.Context, path string) (*conn, error) {
	db, err := store.Open(ctx, path, migrations.Audit)
	if err != nil {
		return nil, err
	}
	// Idle connections would cost memory, and a timer to expire them.
	db.SetMaxIdleConns(0)
	db.SetConnMaxIdleTime(0)
	c := &conn{path: path, pool: db.DB}
	if err := c.prepare(ctx); err != nil {
		_ = c.close()
		return nil, store.Explain(path, err)
	}
	return c, nil
}

func (c *conn) prepare(ctx context.Context) (err error) {
	if c.writer, err = c.pool.Conn(ctx); err != nil {
		return err
	}
	if err := c.exec(writerPragmas); err != nil {
		return err
	}
	for query, stmt := range map[string]**sql.Stmt{insertRow: &c.insert, "BEGIN IMMEDIATE": &c.begin, "COMMIT": &c.commit} {
		if *stmt, err = c.writer.PrepareContext(ctx, query); err != nil {
			return err
		}
	}
	// SQLite puts the WAL beside the file that a symbolic link leads to.
	var file string
	if err := c.writer.QueryRowContext(ctx, `SELECT file FROM pragma_database_list WHERE name = 'main'`).Scan(&file); err != nil {
		return err
	}
	if c.dbInfo, err = os.Stat(c.path); err != nil {
		return err
	}
	if c.wal, err = os.OpenFile(file+"-wal", os.O_RDWR, 0); err != nil {
		return err
	}
	c.walInfo, err = c.wal.Stat()
	return err
}

// usable returns an error if a sync has failed, or if the file has been deleted or
// replaced. A commit would then be lost.
func (c *conn) usable() error {
	switch {
	case c.syncFailed.Load():
		return errSyncFailed
	case !stillAt(c.path, c.dbInfo), !stillAt(c.wal.Name(), c.walInfo):
		return errMoved
	}
	return nil
}

func stillAt(path string, was os.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(was, now)
}

func (c *conn) exec(query string, args ...any) error {
	_, err := c.writer.ExecContext(context.Background(), query, args...)
	return err
}

func (c *conn) put(r *row) error {
	result, err := c.insert.Exec(r.values()...)
	if err != nil {
		return err
	}
	if n, err := result.RowsAffected(); err != nil || n != 1 {
		return errors.Join(errDropped, err)
	}
	return nil
}

func (c *conn) transact(f func() error) error {
	if _, err := c.begin.Exec(); err != nil {
		return err
	}
	err := f()
	if err == nil {
		_, err = c.commit.Exec()
	}
	if err != nil {
		_ = c.exec("ROLLBACK") // some errors have rolled back already
	}
	return err
}

// touch writes a page without changing anything.
func (c *conn) touch() error { return c.exec("PRAGMA user_version = 0") }

// sync makes every earlier commit durable: it is either in the WAL, or in the
// database, which SQLite syncs before it reuses the WAL.
func (c *conn) sync() error {
	if c.syncFailed.Load() { // the kernel reports a lost write only once
		return errSyncFailed
	}
	err := c.wal.Sync()
	if err != nil {
		c.syncFailed.Store(true)
	}
	return err
}

// withReadConn runs f on a connection of its own, while writes go on.
func (c *conn) withReadConn(ctx context.Context, f func(*sql.Conn) error) error {
	if err := c.usable(); err != nil {
		return err
	}
	other, err := c.pool.Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = other.Close() }()
	return f(other)
}

func (c *conn) close() error {
	moved := c.walInfo != nil && errors.Is(c.usable(), errMoved)
	if moved { // leave the old file complete, wherever it went
		_ = c.exec("PRAGMA wal_checkpoint(TRUNCATE)")
	}
	if c.wal != nil {
		_ = c.wal.Close()
	}
	for _, stmt := range []*sql.Stmt{c.insert, c.begin, c.commit} {
		if stmt != nil {
			_ = stmt.Close()
		}
	}
	if c.writer != nil {
		_ = c.writer.Close()
	}
	err := c.pool.Close()
	if moved && !stillAt(c.path, c.dbInfo) && stillAt(c.wal.Name(), c.walInfo) {
		// The old file's WAL must not be applied to the file that took its place.
		_ = os.Remove(c.wal.Name())
		_ = os.Remove(strings.TrimSuffix(c.wal.Name(), "wal") + "shm")
	}
	return err
}
