package keystore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// listedKeychain notes the name of each secret in a file, since a keychain can't
// be asked what it holds. A name is noted before its secret is stored.
type listedKeychain struct {
	keychain
	list secretsFile
}

func (k listedKeychain) set(name, secret string) error {
	if _, err := k.list.get(name); err != nil {
		if err := k.list.set(name, ""); err != nil {
			return err
		}
	}
	return k.keychain.set(name, secret)
}

func (k listedKeychain) remove(name string) error {
	err := k.keychain.remove(name)
	if exceptNotFound(err) == nil {
		_ = k.list.remove(name) // a name with no secret does no harm
	}
	return err
}

func (k listedKeychain) names() ([]string, error) { return k.list.names() }

// Migration moves every secret of a home from one backend to another. No other
// process may be using either.
type Migration struct {
	Home     string
	From, To Backend
	Options  Options
	// Names are looked for besides those that From lists. Early releases kept
	// no list of what they put in a keychain.
	Names []string
	// Overwrite replaces the secrets that To already holds with other values.
	// Without it they are an error.
	Overwrite bool
	// Commit, if set, is called once To holds everything, and before anything
	// leaves From. It makes To the backend that is opened from then on.
	Commit func() error
}

// ErrCopiesRemain marks a migration that has succeeded, except that it could
// not delete everything from the old backend.
var ErrCopiesRemain = errors.New("the secrets have moved, but copies remain in the old keystore")

// Run returns how many secrets it moved. Wherever it stops, the backend in use
// holds them all.
func (m Migration) Run(ctx context.Context) (moved int, err error) {
	if !m.From.named() || !m.To.named() || m.From == m.To {
		return 0, problem.New(problem.Invalid, "cannot move secrets from %.20q to %.20q", m.From, m.To).WithHint("name two of keychain, file and pkcs11")
	}
	home, err := prepare(m.Home)
	if err != nil {
		return 0, err
	}
	from, fromErr := newStore(home, m.From, m.Options)
	to, toErr := newStore(home, m.To, m.Options)
	if err := errors.Join(fromErr, toErr); err != nil {
		return 0, err
	}
	secrets, err := from.all(ctx, m.Names)
	if err == nil {
		err = to.importSecrets(ctx, secrets, m.Overwrite)
	}
	if err == nil && m.Commit != nil {
		err = m.Commit()
	}
	if err == nil {
		err = recordChoice(home, m.To)
	}
	if err != nil {
		return 0, err
	}
	for name := range secrets {
		if err := from.Delete(ctx, name); err != nil {
			return len(secrets), fmt.Errorf("%w: %w", ErrCopiesRemain, err)
		}
	}
	if file, ok := from.storage.(secretsFile); ok {
		if err := from.do(ctx, file.removeIfEmpty); err != nil {
			return len(secrets), fmt.Errorf("%w: %w", ErrCopiesRemain, err)
		}
	}
	return len(secrets), nil
}

// all reads every secret that the store lists, and those of names that it has.
func (s *Store) all(ctx context.Context, names []string) (map[string]string, error) {
	var listed []string
	err := s.do(ctx, func() (err error) {
		listed, err = s.storage.(interface{ names() ([]string, error) }).names()
		return err
	})
	if err != nil {
		return nil, err
	}
	secrets := map[string]string{}
	for _, name := range slices.Concat(listed, names) {
		if secret, err := s.Get(ctx, name); err == nil {
			secrets[name] = secret
		} else if !errors.Is(err, ErrNotFound) {
			return nil, err
		}
	}
	return secrets, nil
}

// importSecrets stores secrets, and reads each back from the backend itself.
func (s *Store) importSecrets(ctx context.Context, secrets map[string]string, overwrite bool) error {
	if err := s.Check(ctx); err != nil {
		return err
	}
	var differing []string
	for name, secret := range secrets {
		if held, err := s.Get(ctx, name); err == nil && held != secret {
			differing = append(differing, name)
		} else if exceptNotFound(err) != nil {
			return err
		}
	}
	if slices.Sort(differing); len(differing) > 0 && !overwrite {
		return problem.Private(problem.Conflict, "the %s keystore already holds other values for %s", s.backend, strings.Join(differing, ", ")).
			WithHint("if those are left over from earlier use, add --force to replace them")
	}
	for name, secret := range secrets {
		if err := s.Set(ctx, name, secret); err != nil {
			return err
		}
		s.forget(name)
		if held, err := s.Get(ctx, name); err != nil {
			return err
		} else if held != secret {
			return problem.Private(problem.Unavailable, "the %s keystore did not keep %s as it was given", s.backend, name).WithHint("choose another keystore")
		}
	}
	return nil
}

// Decrypt makes an encrypted File plain. It is encrypted again by the next Set or
// Check, and when it is next opened with an EncryptionKey.
func (s *Store) Decrypt(ctx context.Context) error {
	file, ok := s.storage.(secretsFile)
	if !ok || s.backend != File {
		return problem.New(problem.Invalid, "the keystore is %s, and only the file keystore has a passphrase", s.backend)
	}
	return s.do(ctx, func() error { return file.rewrite(nil, func(map[string]string) {}) })
}
