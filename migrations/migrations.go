// Package migrations holds the schemas of iris's two SQLite databases as
// numbered SQL files. A released file never changes; a change is a new file.
package migrations

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

//go:embed state/*.sql audit/*.sql
var files embed.FS

// Schema names one database's migrations.
type Schema string

// The two databases.
const (
	State Schema = "state" // iris.db
	Audit Schema = "audit" // audit.db
)

// ErrNewer reports a database that a later release has migrated.
var ErrNewer = errors.New("it was written by a newer iris")

// Apply brings db up to date, one transaction per file.
func (s Schema) Apply(ctx context.Context, db *sql.DB) error {
	dir, err := fs.Sub(files, string(s))
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.DialectSQLite3, db, dir, goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	have, want, err := provider.GetVersions(ctx)
	switch {
	case err != nil:
		return err
	case have > want:
		return fmt.Errorf("%w (format %d; this one reads up to %d)", ErrNewer, have, want)
	case have == want:
		return nil
	}
	_, err = provider.Up(ctx)
	return err
}
