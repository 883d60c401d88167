package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/base/problem"
)

var errOtherWriter = errors.New("another process is writing it")

func (l *Log) reconnect() error {
	c, err := dial(context.Background(), l.path)
	if err != nil {
		return err
	}
	return l.resume(c)
}

// resume makes c the writer's connection, and continues the MAC chain in its file.
// It closes c on an error. It runs inside l.writes, or before the first write.
func (l *Log) resume(c *conn) error {
	err := l.loadKey(c)
	if err == nil {
		err = l.takeLock()
	}
	if err == nil {
		err = l.repair(context.Background(), c)
	}
	if err != nil {
		_ = c.close()
		if !l.resumed { // readers must not take an earlier writer's intents for ours
			_ = l.lock.Unlock()
		}
		return err
	}
	l.conn.Store(c)
	return nil
}

// loadKey reads the MAC key, unless that has been done.
func (l *Log) loadKey(c *conn) error {
	if l.signer != nil {
		return nil
	}
	first, last, err := idRange(context.Background(), c.writer)
	if err != nil {
		return err
	}
	key, err := obtainKey(l.ctx, l.path, l.secrets, last < first)
	if err != nil {
		return err
	}
	l.signer = newSigner(key)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.key = key
	return nil
}

// takeLock takes the writer's lock. It retries briefly, because hasWriter holds the
// lock for a moment to test it.
func (l *Log) takeLock() error {
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	_, err := l.lock.TryLockContext(ctx, 5*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return problem.Private(problem.Conflict, "cannot use %s: %w", l.path, errOtherWriter).
			WithHint("stop the other iris first")
	}
	return err
}

// hasWriter reports whether a live process holds the log at path for writing.
func hasWriter(path string) bool {
	lock := flock.New(siblingPath(path, "lock"), flock.SetFlag(os.O_RDONLY))
	defer func() { _ = lock.Close() }()
	free, err := lock.TryRLock()
	return err == nil && !free
}

// repair records what has happened since the last write: damage to the log, and
// intents whose writer died. Damage is written as an entry before a new checkpoint
// can replace the evidence. New ids continue from the highest that was ever reached.
func (l *Log) repair(ctx context.Context, c *conn) error {
	expected, damage, err := l.expectedHead()
	if err != nil {
		return err
	}
	head, cut, err := l.findHead(ctx, c, expected.head)
	if err != nil {
		return err
	}
	if err := dropIndexBeyond(ctx, c, head.id); err != nil {
		return err
	}
	records, err := l.abandoned(ctx, c, expected)
	if err != nil {
		return err
	}
	if damage += cut; damage != "" {
		head.id = max(head.id, expected.head.id)
		e := Entry{Event: eventDamaged, Error: damage}
		records = append([]*record{{row: row{Entry: e.complete()}}}, records...)
	}
	if head, err = l.store(c, head, records); err != nil {
		return err
	}
	if damage != "" {
		if err := c.sync(); err != nil {
			return err
		}
	}
	l.publish(head, records)
	return nil
}

// expectedHead returns how far the log is known to reach, or why that is unknown.
func (l *Log) expectedHead() (c checkpoint, damage string, err error) {
	if l.resumed {
		return l.snapshot(), "", nil
	}
	if c, err = readCheckpoint(l.path, l.signer); lostCheckpoint(err) {
		return c, err.Error() + ", so entries may have been removed", nil
	}
	return c, "", err
}

// findHead returns the last row, and what is amiss if expected is not in the log.
func (l *Log) findHead(ctx context.Context, c *conn, expected link) (head link, damage string, err error) {
	origin, err := readOrigin(ctx, c.writer, l.signer)
	if err != nil {
		return head, "", err
	}
	rows, err := readRows(ctx, c.writer, selectRows+
		`WHERE a.id IN (?, (SELECT max(id) FROM reverse_mcp_audit)) ORDER BY a.id`, expected.id)
	if err != nil {
		return head, "", err
	}
	head, found := origin, expected.id <= origin.id
	for _, r := range rows {
		if r.ID > head.id {
			head = link{r.ID, r.mac}
		}
		found = found || expected == link{r.ID, r.mac}
	}
	switch {
	case found:
	case head.id < expected.id:
		damage = missing(head.id+1, expected.id)
	default:
		damage = fmt.Sprintf("entry %d was removed or replaced", expected.id)
	}
	return head, damage, nil
}

// abandoned returns an Interrupted outcome for each intent in the file that this
// writer is not going to finish. If one of this writer's own intents has gone from
// the file, its id is cleared, so that its outcome is written as a complete entry.
func (l *Log) abandoned(ctx context.Context, c *conn, since checkpoint) ([]*record, error) {
	open, err := json.Marshal(since.open)
	if err != nil {
		return nil, err
	}
	const unfinished = selectEntries + `AND a.result = 'running' AND o.id IS NULL AND `
	rows, err := readRows(ctx, c.writer, unfinished+`a.id IN (SELECT value FROM json_each(?1)) AND a.id <= ?2 UNION ALL `+
		unfinished+`a.id > ?2 ORDER BY 1`, string(open), since.head.id)
	if err != nil {
		return nil, err
	}
	requests := make(map[int64]string, len(rows))
	for _, r := range rows {
		requests[r.ID] = r.RequestID
	}
	l.mu.Lock()
	for i := range l.open {
		if requests[i.id] == i.entry.RequestID {
			delete(requests, i.id)
		} else {
			i.id = 0
		}
	}
	l.mu.Unlock()
	var records []*record
	for _, r := range rows {
		if _, ok := requests[r.ID]; ok {
			r.Result, r.intentID = Interrupted, r.ID
			records = append(records, &record{row: r})
		}
	}
	return records, nil
}
