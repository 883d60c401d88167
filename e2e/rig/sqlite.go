package rig

import (
	"path/filepath"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
)

// SQLite opens a database in the iris home, as another program would.
func (r *Rig) SQLite(name string) *sqlx.DB {
	r.T.Helper()
	db, err := sqlx.Open("sqlite", store.DSN(filepath.Join(r.IrisHome, name), map[string][]string{"_pragma": {"busy_timeout(30000)"}}))
	Must(r.T, err)
	db.SetMaxOpenConns(1)
	r.T.Cleanup(func() { _ = db.Close() })
	return db
}

// HoldWriteLock keeps iris from writing to one of its databases until release.
func (r *Rig) HoldWriteLock(name string) (release func()) {
	r.T.Helper()
	db := r.SQLite(name)
	_, err := db.Exec("BEGIN IMMEDIATE")
	Must(r.T, err)
	return func() { Must(r.T, db.Close()) }
}
