package daemon

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

const importedKey = "team-sessions imported"

// importSessions adopts, once, the conversations of the TypeScript Iris.
func (d *daemon) importSessions(ctx context.Context) {
	path := filepath.Join(d.Home, "data", "team-sessions.db")
	var done bool
	if stat(path) == nil || d.storage.db.GetContext(ctx, &done, `SELECT count(*) FROM meta WHERE name = ?`, importedKey) != nil || done {
		return
	}
	if err := d.adoptSessions(ctx, path); err != nil {
		d.setFailure("import_failed", "", problem.Private(problem.Unavailable, "the conversations in %s were not imported: %w", path, err).
			WithHint("iris tries again at each start; move the file aside to do without them"))
	}
}

type oldSession struct {
	From    sql.NullString `db:"from_team"`
	To      sql.NullString `db:"to_team"`
	Session sql.NullString `db:"session_id"`
}

func (d *daemon) adoptSessions(ctx context.Context, path string) error {
	sessions, err := readSessions(ctx, path, d.Home)
	if err != nil {
		return err
	}
	name := func(old string) string {
		if full, ok := d.parts.Config().Resolve(old); ok {
			return full
		}
		return old
	}
	adopted := 0
	for _, s := range sessions {
		id := team.ID{Caller: name(s.From.String), Team: name(s.To.String)}
		if id.Caller == "" {
			id.Caller = access.Operator
		}
		if uuid.Validate(s.Session.String) != nil || config.ValidTeamName(id.Team) != nil ||
			(id.Caller != access.Operator && config.ValidTeamName(id.Caller) != nil) {
			d.log.Warn().Str("from", s.From.String).Str("to", s.To.String).Msg("an old session has no usable name or id, and is not imported")
			continue
		}
		isNew, err := d.parts.Teams.Adopt(id, s.Session.String)
		if err != nil {
			return err
		} else if isNew {
			adopted++
		}
	}
	d.log.Info().Int("conversations", adopted).Msg("imported the old sessions")
	_, err = d.storage.db.ExecContext(ctx, `INSERT INTO meta (name, value) VALUES (?, ?)`, importedKey, path)
	return err
}

// readSessions reads a copy: SQLite would write beside the original, and fold
// its write-ahead log into it.
func readSessions(ctx context.Context, path, home string) (sessions []oldSession, err error) {
	dir, err := os.MkdirTemp(home, "import")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	copied := filepath.Join(dir, "sessions.db")
	for _, suffix := range []string{"", "-wal"} {
		data, err := os.ReadFile(path + suffix)
		if err == nil {
			err = os.WriteFile(copied+suffix, data, 0o600)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	db, err := sqlx.Open("sqlite", store.DSN(copied, nil))
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	err = db.SelectContext(ctx, &sessions, `SELECT from_team, to_team, session_id FROM team_sessions ORDER BY rowid DESC`)
	return sessions, err
}
