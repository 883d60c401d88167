package audit

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	deferAfter    = 250 * time.Millisecond
	maxDeferred   = 4096 // entries in the spool, and in memory
	maxSpoolBytes = 64 << 10
	// recentRows is how far back the log is searched before a deferred entry is
	// written. An attempt that seemed to fail, or was cut short by a crash, may have
	// written it already.
	recentRows = 50000
	lateMark   = "recorded late"
)

var (
	errSlow      = errors.New("the audit log did not answer in time")
	errSpoolFull = errors.New("too many entries are waiting to be recorded")
)

// AppendOrDefer records an action that goes ahead whatever the state of the log, such
// as taking access away. It returns within about 300 ms. An error is a warning
// that the entry is not yet on record: it waits in the spool, or failing that
// in memory, and is written as soon as possible, marked as recorded late.
func (l *Log) AppendOrDefer(_ context.Context, e Entry) (deferred error) {
	e = e.complete()
	var cause error
	select {
	case cause = <-l.attempt(e):
	case <-time.After(deferAfter):
		if cause = l.Err(); cause == nil {
			cause = errSlow
		}
	}
	if cause == nil {
		return nil
	}
	defer l.schedule()
	if Spool(l.path, e) != nil && !l.keep(e) {
		return problem.Private(problem.Unavailable, "%w, and there is no room to keep the entry for later", cause)
	}
	return problem.Private(problem.Unavailable, "%w", cause)
}

// attempt writes e in the background.
func (l *Log) attempt(e Entry) <-chan error {
	result := make(chan error, 1)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closing {
		result <- l.explain(errClosed)
		return result
	}
	l.attempts++
	l.workers.Go(func() {
		err := l.writeSynced(&record{row: row{Entry: e}})
		l.mu.Lock()
		l.attempts--
		l.mu.Unlock()
		result <- err
	})
	return result
}

// keep holds e in memory until it can be written, if there is room.
func (l *Log) keep(e Entry) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.deferred) >= maxDeferred || l.closing {
		return false
	}
	l.deferred = append(l.deferred, e)
	return true
}

// Spool leaves e beside the log at path, for its writer to record, marked as
// recorded late. It is AppendOrDefer for when Open has failed.
func Spool(path string, e Entry) error {
	if err := spool(siblingPath(path, "spool"), e.complete()); err != nil {
		return problem.Private(problem.Unavailable, "cannot keep the entry for the audit log: %w", err).
			WithHint("check the free space and the permissions of %s", filepath.Dir(path))
	}
	return nil
}

func spool(dir string, e Entry) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if waiting, _ := os.ReadDir(dir); len(waiting) >= maxDeferred {
		return errSpoolFull
	}
	data, err := json.Marshal(e)
	if err != nil {
		return err
	}
	name := fmt.Sprintf("%020d-%s.json", e.Timestamp.UnixNano(), rand.Text())
	if err = atomicfile.Write(filepath.Join(dir, name), data, 0o600); err != nil && spoolBrief(dir, e) == nil {
		return nil
	}
	return err
}

// catchUp writes everything that is waiting, in memory and in the spool.
func (l *Log) catchUp() error {
	if err := l.writeWaiting(); err != nil {
		return err
	}
	dir := siblingPath(l.path, "spool")
	files, _ := os.ReadDir(dir) // usually it is empty
	var entries []Entry
	var taken []string
	for _, f := range files[:min(len(files), maxDeferred)] {
		if !f.Type().IsRegular() || (filepath.Ext(f.Name()) != ".json" && filepath.Ext(f.Name()) != briefSuffix) {
			continue
		}
		name := filepath.Join(dir, f.Name())
		e, ok := readSpooled(name)
		if !ok {
			_ = os.Rename(name, name+".unreadable")
			continue
		}
		entries, taken = append(entries, e), append(taken, name)
	}
	if err := l.writeDeferred(entries); err != nil {
		return err
	}
	for _, name := range taken {
		if err := os.Remove(name); err != nil {
			return err
		}
	}
	return nil
}

// writeWaiting writes the outcomes and entries that are held in memory.
func (l *Log) writeWaiting() error {
	var outcomes []*record
	l.mu.Lock()
	for i := range l.open {
		if i.outcome != nil {
			outcomes = append(outcomes, &record{row: row{Entry: *i.outcome}, intent: i})
		}
	}
	late := slices.Clone(l.deferred)
	l.mu.Unlock()
	if err := l.writeSynced(outcomes...); err != nil {
		return err
	}
	if err := l.writeDeferred(late); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.deferred = append([]Entry(nil), l.deferred[len(late):]...)
	return nil
}

// writeDeferred writes those of entries that are not on record yet.
func (l *Log) writeDeferred(entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	l.mu.Lock()
	busy := l.attempts > 0
	l.mu.Unlock()
	if busy { // that attempt may yet write one of these
		return errSlow
	}
	recorded, err := l.recorded(entries)
	if err != nil {
		return err
	}
	var records []*record
	for _, e := range entries {
		if !recorded[[2]string{e.RequestID, e.Event}] {
			e.Detail = strings.TrimSuffix(lateMark+"; "+e.Detail, "; ")
			records = append(records, &record{row: row{Entry: e.complete()}})
		}
	}
	return l.writeSynced(records...)
}

// recorded returns the request id and event of recent rows for entries' requests.
func (l *Log) recorded(entries []Entry) (map[[2]string]bool, error) {
	ids := make([]string, len(entries))
	for i, e := range entries {
		ids[i] = e.RequestID
	}
	list, err := json.Marshal(ids)
	if err != nil {
		return nil, err
	}
	found := map[[2]string]bool{}
	err = l.reader.read(context.Background(), func(q querier) error {
		rows, err := readRows(context.Background(), q, selectRows+`WHERE a.id > (SELECT max(id) FROM reverse_mcp_audit) - ?
			AND a.request_id IN (SELECT value FROM json_each(?))`, recentRows, string(list))
		for _, r := range rows {
			found[[2]string{r.RequestID, r.Event}] = true
		}
		return err
	})
	return found, err
}

// spoolWaiting moves the entries held in memory to the spool, at Close.
func (l *Log) spoolWaiting() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.deferred {
		if err := Spool(l.path, e); err != nil {
			return err
		}
	}
	for i := range l.open {
		if i.outcome != nil {
			return fmt.Errorf("some finished requests will show as interrupted: %w", l.err)
		}
	}
	return nil
}
