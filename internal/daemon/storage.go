package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// storage is the home's two databases and its keystore.
type storage struct {
	db       *sqlx.DB
	dbUnread bool        // db is an empty stand-in, which only Offline allows
	dbFile   fs.FileInfo // iris.db, as it was opened
	commits  *commitCounter
	keystore *keystore.Store // nil if it could not be opened, which only Offline allows
	audit    *audit.Log      // likewise
	recorder recorder        // the audit log as the gate uses it, or a stand-in for it
}

// openStorage opens both databases and the keystore. Offline, it makes do without
// whichever is broken, so that access can still be withdrawn.
func (h *home) openStorage(ctx context.Context, cfg *configFile, waiting *waits.List) (*storage, error) {
	commits := &commitCounter{log: h.log}
	db, err := h.openOwnState(ctx, commits)
	dbUnread := err != nil && h.offline
	if dbUnread {
		db, err = store.Unwritable(ctx, migrations.State)
	}
	if err != nil {
		return nil, err
	}
	h.onClose(func() { _ = db.Close() })
	dbFile, err := os.Stat(statePath(h.Home))
	if err != nil && !h.offline {
		return nil, homeError(h.Home, err)
	}

	var secrets *keystore.Store
	var log *audit.Log
	// A config that doesn't load can't say which keystore holds the audit key.
	if err = cfg.err(); err == nil {
		secrets, err = OpenKeystore(ctx, h.Home, cfg.current.Load().Settings)
	}
	if err == nil {
		log, err = audit.Open(ctx, AuditPath(h.Home), secrets)
	}
	switch {
	case err != nil && h.offline:
		return &storage{db, dbUnread, dbFile, commits, secrets, nil, unopenedLog{AuditPath(h.Home), err}}, nil
	case err != nil:
		return nil, err
	}
	h.onClose(func() { _ = log.Close() })
	return &storage{db, dbUnread, dbFile, commits, secrets, log, promptAwareLog{log, secrets, waiting}}, nil
}

// AuditPath returns the audit log of a home.
func AuditPath(home string) string { return filepath.Join(home, "audit.db") }

func statePath(home string) string { return filepath.Join(home, "iris.db") }

// openState refuses a damaged iris.db: starting empty would silently drop every
// conversation, queued message, API key and pin.
func openState(ctx context.Context, home string) (*sqlx.DB, error) {
	path := statePath(home)
	if err := store.CheckNotEmptied(path, AuditPath(home)); err != nil {
		return nil, err
	}
	db, err := store.Open(ctx, path, migrations.State)
	if err != nil {
		return nil, err
	}
	if err := store.Check(ctx, db, path); err != nil {
		_ = db.Close()
		return nil, err
	}
	return db, nil
}

// promptAwareLog is the audit log, except that Begin waits while the keystore is
// slow, or asks the user to release the log's key. The log itself waits only a
// second for its key, so that a withdrawal is never held up.
type promptAwareLog struct {
	*audit.Log
	keystore *keystore.Store
	waits    *waits.List
}

func (l promptAwareLog) Begin(ctx context.Context, e audit.Entry) (*audit.Intent, error) {
	const maxPrompts = 3 // to unlock, to look for the key, and to store a new one
	for prompts := 0; ; prompts++ {
		intent, err := l.Log.Begin(ctx, e)
		if prompts == maxPrompts || !errors.Is(err, keystore.ErrNotReady) || l.keystore.AwaitReady(l.waits.Attend(ctx, "")) != nil {
			return intent, err
		}
	}
}

// recorder is what the gate and the approvals need of the audit log.
type recorder interface {
	gate.Recorder
	approval.Recorder
}

// unopenedLog stands in for an audit log that can't be opened. It fails every
// write, so the gate refuses everything but a withdrawal. A withdrawal's entry
// goes to audit.spool, from where the log takes it later.
type unopenedLog struct {
	path string
	err  error
}

func (s unopenedLog) Begin(context.Context, audit.Entry) (*audit.Intent, error) { return nil, s.err }

func (s unopenedLog) Append(context.Context, audit.Entry) error { return s.err }

func (s unopenedLog) Fold(context.Context, audit.Entry) (string, error) { return "", s.err }

func (s unopenedLog) Err() error { return s.err }

func (unopenedLog) Has(context.Context, audit.Entry) bool { return false }

func (s unopenedLog) AppendOrDefer(_ context.Context, e audit.Entry) error {
	return errors.Join(s.err, audit.Spool(s.path, e))
}
