package audit

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
)

// maxOpen bounds the intents whose outcome is not yet on record.
const maxOpen = 16384

// maxBatch bounds the callers that wait for one batch.
const maxBatch = 8192

var (
	errClosed     = errors.New("the log is closed")
	errOverloaded = problem.New(problem.Unavailable, "too many requests are waiting for the audit log; try again later")
)

// Log is the one writer of an audit log. It is safe for concurrent use.
//
// Writes ignore the cancellation of their context, so that a caller who hangs
// up is still recorded. They fail by themselves within about two seconds.
type Log struct {
	path    string
	secrets Secrets
	reader  *Reader
	folds   foldCounter

	writes *store.Batcher[*record]
	syncs  *store.Batcher[*conn]

	// These change only inside writes, which runs one thing at a time.
	conn   atomic.Pointer[conn] // nil after most failures
	lock   *flock.Flock
	signer *signer
	inWAL  int // rows written since upkeep last emptied the WAL
	shut   bool

	ctx          context.Context // ends at Close
	stop         context.CancelFunc
	workers      sync.WaitGroup
	due          chan struct{} // something changed: upkeep should run shortly
	walFull      chan struct{}
	maintenance  sync.Mutex // held to purge or to index
	checkpointed link       // the checkpoint last written; belongs to upkeep
	closeOnce    sync.Once
	closeError   error

	mu       sync.Mutex
	key      []byte
	head     link // the last row written
	resumed  bool // head is known
	open     map[*Intent]struct{}
	deferred []Entry // waiting in memory to be written
	attempts int     // AppendOrDefer's writes under way
	err      error
	changed  chan struct{} // nil while nobody listens
	pending  bool          // due was signalled, and upkeep has yet to run
	closing  bool
}

// Open opens or creates the log at path, and keeps a checkpoint, a lock and a
// spool beside it. It refuses a damaged file, and one that has another writer.
// It succeeds while the key cannot be read or the file cannot be written: Err
// then says why, and writes fail until that is put right.
func Open(ctx context.Context, path string, secrets Secrets) (*Log, error) {
	if err := store.CheckNotEmptied(path, checkpointPath(path)); err != nil {
		return nil, err
	}
	c, err := dial(ctx, path)
	if err != nil {
		return nil, err
	}
	_ = os.Mkdir(siblingPath(path, "spool"), 0o700) // now, since a full disk may refuse it
	l := &Log{
		path: path, secrets: secrets, reader: &Reader{path: path},
		lock: flock.New(siblingPath(path, "lock")), open: map[*Intent]struct{}{},
		due: make(chan struct{}, 1), walFull: make(chan struct{}, 1), checkpointed: link{id: -1},
	}
	l.ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	l.writes = store.NewBatcher(l.commit, maxBatch, errOverloaded)
	l.syncs = store.NewBatcher(l.sync, maxBatch, errOverloaded)
	l.folds.flush = l.flushFolds
	switch err := l.resume(c); {
	case errors.Is(err, errOtherWriter):
		l.stop()
		return nil, err
	case err != nil:
		_ = l.fail(err)
	default:
		_ = l.catchUp() // upkeep tries again
		l.schedule()
	}
	l.workers.Go(l.upkeep)
	return l, nil
}

// Append records a request that needs no intent. The record is committed, so it
// survives the death of the process, but it reaches the disk up to a second later.
func (l *Log) Append(_ context.Context, e Entry) error {
	return l.writes.Do(&record{row: row{Entry: e.complete()}})
}

// Intent is a request that is on record as running.
type Intent struct {
	log      *Log
	entry    Entry
	finished atomic.Bool

	// Guarded by log.mu.
	id      int64  // 0 if the row has gone from the file
	outcome *Entry // set if Finish could not write it
}

// Begin records that a request is about to run, and returns once that is on
// the disk. The caller must Finish the intent.
func (l *Log) Begin(_ context.Context, e Entry) (*Intent, error) {
	l.mu.Lock()
	full := len(l.open) >= maxOpen
	l.mu.Unlock()
	if full {
		return nil, errOverloaded
	}
	i := &Intent{log: l, entry: e.complete()}
	i.entry.Result = Running
	r := &record{row: row{Entry: i.entry}, intent: i}
	if err := l.writes.Do(r); err != nil {
		return nil, err
	}
	if err := l.syncs.Do(r.conn); err != nil {
		i.postpone(i.ending(Failure, "not run: the audit log could not be synced", 0))
		return nil, err
	}
	return i, nil
}

// Finish records the outcome; only the first call counts. An outcome that
// cannot be written now is kept, and written as soon as it can be.
func (i *Intent) Finish(result Result, errText string, took time.Duration) {
	if i.finished.Swap(true) {
		return
	}
	e := i.ending(result, errText, took)
	if i.log.writes.Do(&record{row: row{Entry: e}, intent: i}) != nil {
		i.postpone(e)
	}
}

func (i *Intent) ending(result Result, errText string, took time.Duration) Entry {
	e := i.entry
	e.Result, e.Error, e.DurationMS = result, errText, took.Milliseconds()
	return e.complete()
}

func (i *Intent) postpone(outcome Entry) {
	i.log.mu.Lock()
	i.outcome = &outcome
	i.log.mu.Unlock()
	i.log.schedule()
}

// Err returns why writes fail now, or nil. It clears by itself.
func (l *Log) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Changed returns a channel that is closed at the next commit. Call it before
// reading, so as to miss nothing.
func (l *Log) Changed() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed == nil {
		l.changed = make(chan struct{})
	}
	return l.changed
}

// Reader returns the log's own reader, which Close closes.
func (l *Log) Reader() *Reader { return l.reader }

// Close writes what is waiting, and a checkpoint. Intents that are still open
// become interrupted.
func (l *Log) Close() error {
	l.closeOnce.Do(func() {
		l.mu.Lock()
		l.closing = true
		l.mu.Unlock()
		l.stop()
		l.folds.close()
		l.workers.Wait()
		var unwritten error
		if l.writeWaiting() != nil {
			unwritten = l.spoolWaiting()
		}
		l.closeError = errors.Join(unwritten, l.reader.Close(), l.writes.Between(l.shutDown))
	})
	return l.closeError
}

func (l *Log) shutDown() error {
	l.shut = true
	var err error
	if c := l.conn.Swap(nil); c != nil {
		err = errors.Join(l.advanceCheckpoint(c), c.close())
	}
	if err = errors.Join(err, l.lock.Close()); err != nil {
		return l.explain(err)
	}
	return nil
}
