package migrations_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/iris-teams/iris/migrations"
)

func Example() {
	ctx := context.Background()
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	db.SetMaxOpenConns(1) // in memory, each connection would be another database

	if err := migrations.Audit.Apply(ctx, db); err != nil {
		log.Fatal(err)
	}
	var rows int
	err = db.QueryRowContext(ctx, "SELECT count(*) FROM reverse_mcp_audit").Scan(&rows)
	fmt.Println(rows, err)
	// Output: 0 <nil>
}
