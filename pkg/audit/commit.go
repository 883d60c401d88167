package audit

import (
	"errors"
	"slices"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
)

// record is a row on its way to the database.
type record struct {
	row
	intent *Intent // the one that this row begins or finishes
	conn   *conn   // where it was written
}

// commit writes one group of records. It runs only inside l.writes,
// which runs one thing at a time.
func (l *Log) commit(records []*record) error {
	if len(records) == 0 {
		return l.withConn(l.trialWrite)
	}
	return l.withConn(func(c *conn) error {
		head, err := l.store(c, l.head, records)
		if err == nil {
			l.publish(head, records)
		}
		return err
	})
}

// withConn runs a write, reconnecting first if the last one failed. It runs
// only inside l.writes.
func (l *Log) withConn(write func(*conn) error) error {
	if l.shut {
		return l.explain(errClosed)
	}
	if l.conn.Load() == nil {
		if err := l.reconnect(); err != nil {
			return l.fail(err)
		}
	}
	c := l.conn.Load()
	err := c.usable()
	if err == nil {
		err = write(c)
	}
	if err == nil {
		return nil
	}
	// Keep the connection after a lock or a full disk. There is nothing wrong with it,
	// and readers need the WAL files that it keeps open, which they could not create
	// again on a full disk.
	if code := sqliteCode(err) & 0xff; code != sqlite3.SQLITE_BUSY && code != sqlite3.SQLITE_FULL {
		l.conn.Store(nil)
		_ = c.close()
	}
	return l.fail(err)
}

// sqliteCode returns SQLite's extended result code in err, or 0.
func sqliteCode(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code()
	}
	return 0
}

// store chains records to head, commits them and returns the new head.
func (l *Log) store(c *conn, head link, records []*record) (link, error) {
	put := func() error {
		for _, r := range records {
			r.ID, r.conn = head.id+1, c
			if r.intent != nil {
				r.intentID = r.intent.id
			}
			r.mac = l.signer.row(head.mac, &r.row)
			if err := c.put(&r.row); err != nil {
				return err
			}
			head = link{r.ID, r.mac}
		}
		return nil
	}
	var err error
	if len(records) > 1 {
		err = c.transact(put)
	} else {
		err = put()
	}
	return head, err
}

// publish updates the Log's state after a commit, and wakes those who wait for one.
func (l *Log) publish(head link, records []*record) {
	if l.inWAL += len(records); l.inWAL >= walRows {
		l.inWAL = 0
		signal(l.walFull)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		l.err, l.pending = nil, false // cuts short upkeep's wait to retry
	}
	l.head, l.resumed = head, true
	for _, r := range records {
		switch {
		case r.intent == nil:
		case r.Result == Running:
			r.intent.id = r.ID
			l.open[r.intent] = struct{}{}
		default:
			delete(l.open, r.intent)
		}
	}
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
	l.scheduleLocked()
}

// sync makes one group of commits durable.
func (l *Log) sync(conns []*conn) error {
	for _, c := range slices.Compact(conns) {
		if err := c.sync(); err != nil {
			return l.fail(err)
		}
	}
	return nil
}

// writeSynced commits records and waits for the disk.
func (l *Log) writeSynced(records ...*record) error {
	if len(records) == 0 {
		return nil
	}
	if err := l.writes.Do(records...); err != nil {
		return err
	}
	return l.syncs.Do(records[0].conn)
}

// probe finds out whether writes work again.
func (l *Log) probe() error { return l.writes.Do() }

// trialWrite does all that a commit does, but leaves no row.
func (l *Log) trialWrite(c *conn) error {
	err := c.transact(func() error {
		if err := c.exec("SAVEPOINT rehearsal"); err != nil {
			return err
		}
		if _, err := l.store(c, l.head, []*record{{row: row{Entry: Entry{}.complete()}}}); err != nil {
			return err
		}
		return errors.Join(c.exec("ROLLBACK TO rehearsal"), c.touch())
	})
	if err == nil {
		l.publish(l.head, nil)
	}
	return err
}

// fail notes why writes fail, and returns that.
func (l *Log) fail(err error) error {
	err = l.explain(err)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.err = err
	l.scheduleLocked()
	return err
}

func (l *Log) explain(err error) error {
	if problem.Hint(err) == "" {
		err = store.Explain(l.path, err)
	}
	return problem.Private(problem.Unavailable, "the audit log cannot be written: %w", err).
		Saying("the audit log cannot be written, so nothing was done; try again later")
}
