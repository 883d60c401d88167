package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/migrations"
)

func open(t *testing.T, path string) *sqlx.DB {
	t.Helper()
	db, err := Open(t.Context(), path, migrations.State)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestOpenTakesAnyPath(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a b%20#c.db")
	open(t, path)
	if info, err := os.Stat(path); err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Fatalf("got %v, %v", info, err)
	}
}

func TestDamagedFileIsLeftAlone(t *testing.T) {
	path, junk := filepath.Join(t.TempDir(), "iris.db"), bytes.Repeat([]byte("junk"), 2048)
	if err := os.WriteFile(path, junk, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(t.Context(), path, migrations.State)
	if after, _ := os.ReadFile(path); !strings.Contains(problem.Hint(err), "damaged") || !bytes.Equal(after, junk) {
		t.Fatalf("got %v, with the hint %q", err, problem.Hint(err))
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "iris.db")
	open(t, path).MustExec(`INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, 1)`)
	if _, err := Open(t.Context(), path, migrations.State); !errors.Is(err, migrations.ErrNewer) {
		t.Fatalf("got %v", err)
	}
}

func TestGroupKeepsOneFailureFromTheRest(t *testing.T) {
	db := open(t, filepath.Join(t.TempDir(), "iris.db"))
	db.MustExec(`CREATE TABLE written (n INTEGER PRIMARY KEY)`) // migrations put rows of their own in other tables
	group, refused := NewGroup(db), errors.New("refused")
	var wg sync.WaitGroup
	for i := range 60 {
		wg.Go(func() {
			err := group.Do(func(tx *sqlx.Tx) error {
				if _, err := tx.Exec(`INSERT INTO written VALUES (?)`, i); err != nil || i%3 != 0 {
					return err
				}
				return refused
			})
			if (i%3 == 0) != errors.Is(err, refused) || (i%3 != 0 && err != nil) {
				t.Errorf("write %d: %v", i, err)
			}
		})
	}
	wg.Wait()
	var stored int
	if err := db.Get(&stored, `SELECT count(*) FROM written`); err != nil || stored != 40 {
		t.Fatalf("stored %d, %v", stored, err)
	}
}
