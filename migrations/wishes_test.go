package migrations_test

import (
	"database/sql"
	"os"
	"testing"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
)

func TestEachConversationGetsTheWishThatItStoodFor(t *testing.T) {
	db, err := sql.Open("sqlite", ":memory:")
	testbed.Must(t, err)
	defer func() { _ = db.Close() }()
	db.SetMaxOpenConns(1) // each connection would be another database
	provider, err := goose.NewProvider(goose.DialectSQLite3, db, os.DirFS("state"))
	testbed.Must(t, err)
	_, err = provider.UpTo(t.Context(), 10)
	testbed.Must(t, err)
	_, err = db.Exec(`INSERT INTO conversations (caller, team, session_id, awake) VALUES
			('operator', 'asleep', 's', 0), ('operator', 'crashed', 's', 1), ('operator', 'crashed-at-work', 's', 1),
			('operator', 'left', 's', 0), ('other', 'left', 's', 0);
		INSERT INTO attachments VALUES ('operator', 'crashed-at-work', 'h', '{}'), ('operator', 'left', 'h', '{}')`)
	testbed.Must(t, err)

	testbed.Must(t, migrations.State.Apply(t.Context(), db))
	var got string
	testbed.Must(t, db.QueryRow(`SELECT group_concat(team || ':' || wish, ' ' ORDER BY caller, team) FROM conversations`).Scan(&got))
	if want := "asleep:stop crashed:run crashed-at-work:run left:leave left:stop"; got != want {
		t.Fatalf("the wishes are %q, want %q", got, want)
	}
}
