package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityScrubLeavesNothingThatWasDeleted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "iris.db")
	db := open(t, path)
	onDisk := func(word string) bool {
		file, _ := os.ReadFile(path)
		log, _ := os.ReadFile(path + "-wal")
		return strings.Contains(string(file)+string(log), word)
	}
	addAndDelete := func(word string) {
		db.MustExec(`INSERT INTO meta VALUES ('short', ?), ('long', ?)`, word, strings.Repeat(word, 5000))
		db.MustExec(`DELETE FROM meta WHERE name IN ('short', 'long')`)
	}
	db.MustExec(`INSERT INTO meta VALUES ('kept', 'swallow')`)

	addAndDelete("heron") // as a release that never scrubbed did
	if !onDisk("heron") {
		t.Fatal("SQLite left nothing, so this test proves nothing")
	}
	testbed.Must(t, ScrubIfNeeded(t.Context(), db))
	if onDisk("heron") || !onDisk("swallow") {
		t.Error("the first scrub left deleted text, or lost a row")
	}

	addAndDelete("egret")
	testbed.Must(t, ScrubIfNeeded(t.Context(), db))
	if !onDisk("egret") {
		t.Error("the database was rewritten though nothing asked for it")
	}

	testbed.Must(t, NewGroup(db).Do(NeedScrub))
	other := sqlx.MustOpen("sqlite", DSN(path, nil))
	defer func() { _ = other.Close() }()
	reading, err := other.Queryx(`SELECT * FROM meta`)
	testbed.Must(t, err)
	reading.Next()
	db.MustExec(`PRAGMA busy_timeout = 0`)
	if ScrubIfNeeded(t.Context(), db) == nil {
		t.Error("a scrub that a reader held up reports success")
	}
	testbed.Must(t, reading.Close())
	testbed.Must(t, ScrubIfNeeded(t.Context(), db))
	if onDisk("egret") {
		t.Error("a scrub that failed was not made up for")
	}
}
