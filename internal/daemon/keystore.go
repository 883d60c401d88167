package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/config/configedit"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
	"github.com/iris-teams/iris/pkg/keystore"
)

// OpenKeystore opens the store that the settings name.
func OpenKeystore(ctx context.Context, home string, s config.Settings) (*keystore.Store, error) {
	return keystore.Open(ctx, home, keystore.Backend(s.Keystore), s.KeystoreOptions())
}

// KeystoreMove asks for a home's secrets to be kept in another way.
type KeystoreMove struct {
	From, To keystore.Backend // From is the one in use, if empty
	Force    bool             // replace other values that To holds
	Decrypt  bool             // leave the file keystore plain
}

// MoveKeystore carries out a move while no daemon runs, and writes the new
// keystore into the config. It returns the move's From, and how many secrets moved.
func MoveKeystore(ctx context.Context, o Options, move KeystoreMove) (from keystore.Backend, moved int, err error) {
	h, err := acquire(ctx, o, true)
	if err != nil {
		return "", 0, err
	}
	defer h.close()
	cfg, err := config.Load(o.ConfigPath, o.Home)
	if err != nil {
		return "", 0, err
	}
	settings := cfg.Settings
	if move.From != "" {
		settings.Keystore = string(move.From)
	}
	// Only a migration that succeeds may change which keystore is in use.
	source, err := keystore.OpenAside(ctx, o.Home, keystore.Backend(settings.Keystore), settings.KeystoreOptions())
	if err != nil {
		return "", 0, err
	}
	if from = source.Backend(); from == move.To && from == keystore.File && settings.KeystoreOptions().EncryptionKey != "" && !move.Decrypt {
		return from, 0, source.Check(ctx) // which encrypts it
	} else if from == move.To && !move.Decrypt {
		return from, 0, problem.New(problem.Conflict, "the keystore is already %s", from).
			WithHint("if you changed settings.keystore by hand, name the old one with --from")
	}
	names, err := secretNames(ctx, o.Home, cfg)
	if err != nil {
		return from, 0, err
	}
	detail := fmt.Sprintf("from %s to %s", from, move.To)
	if move.Decrypt {
		detail += ", not encrypted"
	}
	finish, err := recordMove(ctx, o.Home, source, detail)
	if err != nil {
		return from, 0, err
	}
	defer func() { finish(err) }()

	if from != move.To {
		moved, err = keystore.Migration{
			Home: o.Home, From: from, To: move.To, Options: settings.KeystoreOptions(), Names: names, Overwrite: move.Force,
			Commit: func() error { return configedit.SetKeystore(o.ConfigPath, o.Home, move.To) },
		}.Run(ctx)
	}
	if err == nil && move.Decrypt {
		var file *keystore.Store
		if file, err = keystore.OpenAside(ctx, o.Home, move.To, settings.KeystoreOptions()); err == nil {
			err = file.Decrypt(ctx)
		}
	}
	return from, moved, err
}

// secretNames lists what an early release, which kept no list, may have put in a keychain.
func secretNames(ctx context.Context, home string, cfg *config.Config) ([]string, error) {
	db, err := openState(ctx, home)
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	var teams []string
	if err := db.SelectContext(ctx, &teams, `SELECT team FROM team_access`); err != nil {
		return nil, err
	}
	names := []string{auditKeyName}
	for _, team := range append(teams, cfg.TeamNames()...) {
		names = append(names, "team-key/"+team)
	}
	return names, nil
}

const auditKeyName = "audit-key"

// recordMove writes the move's intent. That also proves that source holds this log's key.
func recordMove(ctx context.Context, home string, source *keystore.Store, detail string) (finish func(error), err error) {
	// The log waits only briefly for its key, and a token or a keychain's owner may be slow.
	if _, err := source.Get(ctx, auditKeyName); err != nil && !errors.Is(err, keystore.ErrNotFound) {
		return nil, err
	}
	log, err := audit.Open(ctx, AuditPath(home), source)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	intent, err := log.Begin(ctx, audit.Entry{
		Event: "keystore_migrated", SourceTeam: access.Operator, Identity: "local", Detail: detail, Authenticated: true, Authorized: true,
	})
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return func(failure error) {
		if failure != nil {
			intent.Finish(audit.Failure, failure.Error(), time.Since(began))
		} else {
			intent.Finish(audit.Success, "", time.Since(began))
		}
		_ = log.Close()
	}, nil
}
