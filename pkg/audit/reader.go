package audit

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"time"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/iris-teams/iris/internal/base/store"
)

const (
	maxSettled = 10000 // entries from one call of Settled
	pageSize   = 4096  // SQLite's default
)

// Reader reads a log, with or without a live writer, and needs no key. It is
// safe for concurrent use, and follows a file that is created or replaced later.
type Reader struct {
	path     string
	migrated atomic.Pointer[sql.DB] // the last pool that was seen to have the present format

	mu     sync.Mutex
	db     *sql.DB // nil until there is a log
	info   os.FileInfo
	closed bool
}

// OpenReader opens the log at path for reading. A missing file is an empty log.
func OpenReader(ctx context.Context, path string) (*Reader, error) {
	r := &Reader{path: path}
	if err := r.read(ctx, func(querier) error { return nil }); err != nil {
		return nil, err
	}
	return r, nil
}

// Close closes the file.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	return r.closeDB()
}

func (r *Reader) closeDB() error {
	db := r.db
	if r.db = nil; db == nil {
		return nil
	}
	return db.Close()
}

// read runs f on one snapshot of the log, or not at all if there is no log.
// f must be brief, because a snapshot keeps the writer's WAL growing.
func (r *Reader) read(ctx context.Context, f func(querier) error) error {
	db, err := r.pool(ctx)
	if db != nil {
		var tx *sql.Tx
		if tx, err = db.BeginTx(ctx, nil); err == nil {
			err = f(r.inFormat(ctx, db, tx))
			_ = tx.Rollback()
		}
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return store.Explain(r.path, err)
}

// inFormat adapts a snapshot to the log's format, which a writer may migrate at any moment.
func (r *Reader) inFormat(ctx context.Context, db *sql.DB, tx *sql.Tx) querier {
	if r.migrated.Load() == db {
		return tx
	}
	var migrated bool
	err := tx.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM pragma_table_info('reverse_mcp_audit') WHERE name = 'trace_id')`).Scan(&migrated)
	if err == nil && !migrated {
		return firstFormat{tx}
	} else if migrated {
		r.migrated.Store(db)
	}
	return tx
}

func (r *Reader) pool(ctx context.Context) (*sql.DB, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errClosed
	}
	info, err := os.Stat(r.path)
	if err == nil && r.db != nil && os.SameFile(info, r.info) {
		return r.db, nil
	}
	_ = r.closeDB()
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", store.DSN(r.path, url.Values{
		"mode": {"ro"}, "_pragma": {"busy_timeout(2000)", "cache_size(-512)"},
	}))
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(4)
	db.SetMaxIdleConns(1)
	db.SetConnMaxIdleTime(10 * time.Second)
	var ready bool // the writer creates the file before its tables
	err = db.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'reverse_mcp_audit')`).Scan(&ready)
	if sqliteCode(err) == sqlite3.SQLITE_READONLY_ROLLBACK && info.Size() <= pageSize {
		err = nil // the writer was killed while it wrote the first page
	}
	if err != nil || !ready {
		_ = db.Close()
		return nil, err
	}
	r.db, r.info = db, info
	return db, nil
}

// Head returns a cursor at the end of the log. Given that cursor, Settled returns
// only later entries.
func (r *Reader) Head(ctx context.Context) (cursor int64, err error) {
	err = r.read(ctx, func(q querier) (err error) {
		_, cursor, err = idRange(ctx, q)
		return err
	})
	return max(cursor, 0), err
}

// Settled returns up to limit requests that became final after cursor, in that
// order, and the cursor to go on from. Following it from 0 yields each request
// once. An interrupted request is final once the next writer has found it. A
// cursor from beyond the end belongs to an earlier log, and starts again.
func (r *Reader) Settled(ctx context.Context, cursor int64, limit int) (entries []Entry, next int64, err error) {
	if limit <= 0 || limit > maxSettled {
		limit = maxSettled
	}
	next = cursor
	err = r.read(ctx, func(q querier) error {
		first, last, err := idRange(ctx, q)
		if err != nil || last < first {
			return err
		}
		after := cursor
		if after > last {
			after = 0
		}
		rows, err := readRows(ctx, q, selectRows+`WHERE a.id > ? AND a.result <> 'running' ORDER BY a.id LIMIT ?`, after, limit)
		if err != nil {
			return err
		}
		if next = last; len(rows) == limit {
			next = rows[limit-1].ID
		}
		for _, row := range rows {
			if row.intentID != 0 {
				row.ID = row.intentID
			}
			entries = append(entries, row.Entry)
		}
		return nil
	})
	return entries, next, err
}
