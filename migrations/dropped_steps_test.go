package migrations_test

import (
	"database/sql"
	"os"
	"testing"

	"github.com/pressly/goose/v3"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
)

func TestTheStepsOfARunningMessageAreAddedToItsSize(t *testing.T) {
	db, err := sql.Open("sqlite", ":memory:")
	testbed.Must(t, err)
	defer func() { _ = db.Close() }()
	db.SetMaxOpenConns(1) // each connection would be another database
	provider, err := goose.NewProvider(goose.DialectSQLite3, db, os.DirFS("state"))
	testbed.Must(t, err)
	_, err = provider.UpTo(t.Context(), 10)
	testbed.Must(t, err)
	_, err = db.Exec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at, completed_at, bytes) VALUES
			('done', 'operator', 'a', '', '', 'done', 1, 1, 1, 1260), ('running', 'operator', 'a', '', '', 'running', 1, 1, 0, 1000),
			('queued', 'operator', 'a', '', '', 'queued', 1, 1, 0, 1000);
		INSERT INTO transcript (message_id, at, type, tool, content) VALUES ('done', 1, 'assistant', '', 'éé'), ('running', 1, 'assistant', '', 'éé')`)
	testbed.Must(t, err)

	testbed.Must(t, migrations.State.Apply(t.Context(), db))
	var got string
	testbed.Must(t, db.QueryRow(`SELECT group_concat(id || ':' || bytes, ' ' ORDER BY seq) FROM messages`).Scan(&got))
	if want := "done:1260 running:1260 queued:1000"; got != want {
		t.Fatalf("the sizes are %q, want %q", got, want)
	}
}
