package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/testbed"
)

// homeRun is a home whose database has been opened as a daemon opens it.
type homeRun struct {
	t       *testing.T
	db      *sqlx.DB
	commits *commitCounter
}

func openRun(t *testing.T, path string) homeRun {
	r := homeRun{t: t, commits: &commitCounter{}}
	var err error
	r.db, err = (&home{Options: Options{Home: path}}).openOwnState(t.Context(), r.commits)
	testbed.Must(t, err)
	return r
}

// count makes a commit, and returns what would note it.
func (r homeRun) count(failure error) (committed func()) {
	err := store.NewGroup(r.db).Do(func(tx *sqlx.Tx) (err error) {
		committed, err = r.commits.Count(tx)
		return errors.Join(err, failure)
	})
	if !errors.Is(err, failure) {
		r.t.Fatal(err)
	}
	return committed
}

func TestOnlyADatabaseThatWentBackHoldsItsQueue(t *testing.T) {
	const goBack = `UPDATE meta SET value = 1 WHERE name = 'commits'`
	for name, c := range map[string]struct {
		happens func(r homeRun, state string)
		held    bool
	}{
		"a restart":                  {func(homeRun, string) {}, false},
		"a crash after a commit":     {func(r homeRun, _ string) { r.count(nil) }, false},
		"a commit that fails":        {func(r homeRun, _ string) { r.count(errors.New("the disk is full")) }, false},
		"the state folder is lost":   {func(r homeRun, state string) { testbed.Must(r.t, os.RemoveAll(state)) }, false},
		"an older database put back": {func(r homeRun, _ string) { r.db.MustExec(goBack) }, true},
		"the state folder is unwritable": {func(r homeRun, state string) {
			testbed.Must(r.t, errors.Join(os.RemoveAll(state), os.WriteFile(state, nil, 0o600)))
			r.count(nil)()
		}, false},
		"another home gets further": {func(r homeRun, _ string) {
			other := openRun(r.t, r.t.TempDir())
			for range 5 {
				other.count(nil)()
			}
			testbed.Must(r.t, other.db.Close())
		}, false},
		"it is put back under the daemon, which goes on": {func(r homeRun, _ string) {
			r.db.MustExec(goBack)
			for range 5 {
				r.count(nil)()
			}
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			path, state := t.TempDir(), filepath.Join(t.TempDir(), "state")
			t.Setenv("XDG_STATE_HOME", state)
			first := openRun(t, path)
			first.db.MustExec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at)
				VALUES ('id', 'operator', 'alpha', '', 'deploy', 'queued', 1, 1)`)
			first.count(nil)()
			first.count(nil)()
			c.happens(first, state)
			testbed.Must(t, first.db.Close())

			next := openRun(t, path)
			defer func() { _ = next.db.Close() }()
			var held bool
			testbed.Must(t, next.db.Get(&held, `SELECT held FROM messages`))
			if held != c.held {
				t.Fatalf("held is %v, want %v", held, c.held)
			}
		})
	}
}
