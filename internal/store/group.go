package store

import (
	"sync"

	"github.com/jmoiron/sqlx"
)

// Group lets concurrent writers share a transaction, and so a disk sync. A
// lone writer commits at once, on its own goroutine.
type Group struct {
	db *sqlx.DB

	mu      sync.Mutex
	pending []*write

	committing sync.Mutex // guards done and err of every write
}

type write struct {
	apply func(*sqlx.Tx) error
	done  bool
	err   error
}

// NewGroup returns a Group that commits to db.
func NewGroup(db *sqlx.DB) *Group { return &Group{db: db} }

// Do returns once apply's changes are committed. apply may run on another
// caller's goroutine, and runs again if a neighbour in its group fails.
func (g *Group) Do(apply func(*sqlx.Tx) error) error {
	own := &write{apply: apply}
	g.mu.Lock()
	g.pending = append(g.pending, own)
	g.mu.Unlock()

	g.committing.Lock()
	defer g.committing.Unlock()
	if own.done {
		return own.err
	}
	g.mu.Lock()
	batch := g.pending
	g.pending = nil
	g.mu.Unlock()

	applyFailed, err := g.commit(batch)
	for _, w := range batch {
		w.done, w.err = true, err
		if applyFailed && len(batch) > 1 {
			_, w.err = g.commit([]*write{w})
		}
	}
	return own.err
}

func (g *Group) commit(batch []*write) (applyFailed bool, err error) {
	tx, err := g.db.Beginx()
	if err != nil {
		return false, err
	}
	for _, w := range batch {
		if err := w.apply(tx); err != nil {
			_ = tx.Rollback()
			return true, err
		}
	}
	return false, tx.Commit()
}
