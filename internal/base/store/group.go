package store

import "github.com/jmoiron/sqlx"

// Group lets concurrent writers share a transaction, and so a disk sync. A
// lone writer commits at once, on its own goroutine.
type Group struct{ writes *Batcher[*write] }

type write struct {
	apply func(*sqlx.Tx) error
	err   error
}

// NewGroup returns a Group that commits to db.
func NewGroup(db *sqlx.DB) *Group {
	return &Group{NewBatcher(func(batch []*write) error {
		applyFailed, err := commit(db, batch)
		for _, w := range batch {
			// One write has rolled back the rest, so each gets a transaction of its own.
			if w.err = err; applyFailed && len(batch) > 1 {
				_, w.err = commit(db, []*write{w})
			}
		}
		return nil
	}, 0, nil)}
}

// Do returns once apply's changes are committed. apply may run on another
// caller's goroutine, and runs a second time if any write in its batch fails.
func (g *Group) Do(apply func(*sqlx.Tx) error) error {
	own := &write{apply: apply}
	_ = g.writes.Do(own) // each write has its own error
	return own.err
}

func commit(db *sqlx.DB, batch []*write) (applyFailed bool, err error) {
	tx, err := db.Beginx()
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
