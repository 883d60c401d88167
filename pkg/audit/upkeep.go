package audit

import (
	"database/sql"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
)

const (
	upkeepDelay = time.Second // from a commit to the checkpoint that covers it
	walRows     = 2048        // rows written before the WAL is emptied
)

// retries paces upkeep while something fails.
var retries = backoff.Schedule{First: upkeepDelay, Max: 15 * time.Second}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// schedule has upkeep run shortly.
func (l *Log) schedule() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.scheduleLocked()
}

func (l *Log) scheduleLocked() {
	if !l.pending {
		l.pending = true
		signal(l.due)
	}
}

// upkeep is the goroutine that does all the work that callers need not wait for. It
// sleeps until a write, or a failure, gives it something to do.
func (l *Log) upkeep() {
	var timer <-chan time.Time
	attempt := 1
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.due:
			if l.Err() == nil { // only an outage backs off
				attempt = 1
			}
			timer = time.After(retries.Pause(attempt))
		case <-l.walFull:
			// Errors are ignored here. Both steps are optimisations, and a failing
			// database is reported by the next write.
			_ = l.extendIndex()
			_ = l.emptyWAL()
		case <-timer:
			l.mu.Lock()
			l.pending = false
			l.mu.Unlock()
			if l.maintain() != nil {
				l.schedule()
			}
			attempt++
		}
	}
}

func (l *Log) maintain() error {
	if l.Err() != nil {
		if err := l.probe(); err != nil {
			return err
		}
	}
	err := l.catchUp()
	if c := l.conn.Load(); c != nil {
		err = errors.Join(err, l.advanceCheckpoint(c))
	}
	_ = l.extendIndex() // a query scans what is not indexed
	return err
}

func (l *Log) snapshot() checkpoint {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := checkpoint{head: l.head}
	for i := range l.open {
		c.open = append(c.open, i.id)
	}
	return c
}

// advanceCheckpoint syncs the log, and then writes a checkpoint at its last row.
func (l *Log) advanceCheckpoint(c *conn) error {
	now := l.snapshot()
	if now.head == l.checkpointed {
		return nil
	}
	// If c was replaced before the snapshot, it is closed and this sync fails. So the
	// checkpoint never covers rows that were not synced.
	if err := l.syncs.Do(c); err != nil {
		return err
	}
	if err := writeCheckpoint(l.path, l.newSigner(), now); err != nil {
		return err
	}
	l.checkpointed = now.head
	return nil
}

// newSigner returns a signer for use outside l.writes. There must be a key.
func (l *Log) newSigner() *signer {
	l.mu.Lock()
	defer l.mu.Unlock()
	return newSigner(l.key)
}

// emptyWAL copies the WAL into the database. Most of it is copied on another
// connection while writes go on. Writes are then paused only to copy what they added
// meanwhile.
func (l *Log) emptyWAL() error {
	const copyWAL = "PRAGMA wal_checkpoint(PASSIVE)"
	c := l.conn.Load()
	if c == nil {
		return nil
	}
	err := c.withReadConn(l.ctx, func(other *sql.Conn) error {
		_, err := other.ExecContext(l.ctx, "PRAGMA checkpoint_fullfsync = ON;"+copyWAL)
		return err
	})
	if err != nil {
		return err
	}
	return l.writeOn(c, func() error {
		// The first write afterwards starts the WAL again, which takes a sync.
		return errors.Join(c.exec(copyWAL), c.touch())
	})
}

// writeOn runs write between two commits. It fails if c is no longer the writer's
// connection, since write was prepared from what c's file held.
func (l *Log) writeOn(c *conn, write func() error) error {
	return l.writes.Between(func() error {
		if l.conn.Load() != c {
			return errMoved
		}
		return write()
	})
}
