package daemon

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/daemon/witness"
)

// commitCounter implements team.Witness. It counts the conversations' commits in iris.db,
// and notes each count in two folders: one in the home, and one outside it that a restore
// of the home does not touch. The database always comes first, so that only a restore
// leaves it behind them.
type commitCounter struct {
	witness witness.Witness
	log     zerolog.Logger
	noted   atomic.Int64
	warned  atomic.Bool
}

// witnessFolders returns where the commits of a database are noted while it is in that
// home. The salt tells it from another machine's, should they share their user's files.
func witnessFolders(home string, id homeIdentity, salt string) []string {
	folders := []string{filepath.Join(home, "commits")}
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		user, err := os.UserHomeDir()
		if err != nil {
			return folders
		}
		state = filepath.Join(user, ".local", "state")
	}
	key := sha256.Sum256(fmt.Appendf(nil, "%q %d %s", id.Path, id.Number, salt))
	return append(folders, filepath.Join(state, "iris", "commits", fmt.Sprintf("%x", key[:16])))
}

// storedCommits is what a database says of its own commits.
type storedCommits struct {
	Count int64
	Salt  string
}

func readCommits(ctx context.Context, db *sqlx.DB) (s storedCommits, err error) {
	err = db.GetContext(ctx, &s, `SELECT
		coalesce((SELECT CAST(value AS INTEGER) FROM meta WHERE name = 'commits'), 0) AS count,
		coalesce((SELECT value FROM meta WHERE name = 'inbox_salt'), '') AS salt`)
	return s, err
}

func setCommits(ctx context.Context, tx *sqlx.Tx, count int64) error {
	_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO meta (name, value) VALUES ('commits', ?)`, count)
	return err
}

// begin notes where the database stands, in the folders that are used from now on.
func (c *commitCounter) begin(folders []string, m witness.Mark) {
	for _, folder := range folders {
		_ = os.MkdirAll(folder, 0o700) // note reports one that can't be used
	}
	c.witness.Folders = folders
	c.note(m)
}

// Count implements team.Witness. A database that was overwritten under the daemon is not
// counted on, so that the next start still finds it behind.
func (c *commitCounter) Count(tx *sqlx.Tx) (committed func(), err error) {
	var m witness.Mark
	err = tx.QueryRow(`UPDATE meta SET value = CAST(value AS INTEGER) + 1 WHERE name = 'commits' AND CAST(value AS INTEGER) >= ?
		RETURNING value, EXISTS (SELECT 1 FROM processes)`, c.noted.Load()).Scan(&m.Count, &m.Busy)
	if errors.Is(err, sql.ErrNoRows) {
		return func() {}, nil
	}
	return func() { c.note(m) }, err
}

// note only warns of a failure, since work must go on where a folder can't be written.
func (c *commitCounter) note(m witness.Mark) {
	c.noted.Store(m.Count)
	if err := c.witness.Note(m); err != nil && !c.warned.Swap(true) {
		c.log.Warn().Err(err).Msg("cannot note how far iris.db has come, so a restored backup may go unnoticed")
	}
}
