package audit

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/pkg/keystore"
)

// Secrets holds the chain's key. Get returns keystore.ErrNotFound for a name
// that was never set. A *keystore.Store is one.
type Secrets interface {
	Get(ctx context.Context, name string) (string, error)
	Set(ctx context.Context, name, secret string) error
}

const (
	keyName    = "audit-key"
	keyTimeout = time.Second // a locked keychain may never answer
)

// obtainKey reads the key, or makes one for a log that never had an entry.
func obtainKey(ctx context.Context, path string, secrets Secrets, empty bool) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, keyTimeout)
	defer cancel()
	secret, err := secrets.Get(ctx, keyName)
	switch {
	case err == nil:
		return []byte(secret), nil
	case !errors.Is(err, keystore.ErrNotFound):
		return nil, keyError(err)
	case !empty || hadEntries(path):
		return nil, problem.Private(problem.Unavailable, "the key of the audit log is missing from the keystore").
			WithHint("restore the secret %q; or, to start a new log, move %s and %s aside", keyName, path, checkpointPath(path))
	}
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	secret = hex.EncodeToString(random[:])
	// The checkpoint is written before the key, so that even after a crash a key
	// always has a checkpoint. A missing checkpoint is therefore evidence of
	// tampering.
	if err := writeCheckpoint(path, newSigner([]byte(secret)), checkpoint{}); err != nil {
		return nil, err
	}
	if err := secrets.Set(ctx, keyName, secret); err != nil {
		return nil, keyError(err)
	}
	return []byte(secret), nil
}

// hadEntries reports whether the checkpoint suggests that the log ever had entries.
// It does not check the signature.
func hadEntries(path string) bool {
	file, err := readCheckpointFile(path)
	return !errors.Is(err, errNoCheckpoint) && (err != nil || file.ID != 0)
}

func keyError(err error) error {
	p := problem.Private(problem.Unavailable, "cannot get the key of the audit log: %w", err)
	if p.Hint() == "" {
		return p.WithHint("unlock the keychain")
	}
	return p
}
