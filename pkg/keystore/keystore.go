// Package keystore keeps small secrets in the operating system's keychain or,
// on a machine that has none, in a file that only its owner can read.
//
// Errors other than ErrNotFound have a Hint() string method that gives the remedy.
package keystore

import (
	"context"
	"errors"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/problem"
)

// Backend names the place where secrets are kept.
type Backend string

// The backends.
const (
	Auto     Backend = "auto"     // the keychain if there is one at first start, else File
	Keychain Backend = "keychain" // Secret Service, macOS Keychain or Windows Credential Manager
	File     Backend = "file"     // secrets.json in the home
)

// ErrNotFound means that the store answered and has no such secret. It is the
// only error after which it is safe to make a new one.
var ErrNotFound = errors.New("no such secret")

const (
	callTimeout = 5 * time.Second
	// maxSecret fits every platform's keychain; Windows stops at 2560 bytes.
	maxSecret = 2048
)

// vault is a backend. Its calls may block for ever.
type vault interface {
	get(name string) (string, error)
	set(name, secret string) error
	remove(name string) error
}

// Store holds the secrets of one iris home. It is safe for concurrent use.
type Store struct {
	backend Backend
	vault   vault
	calls   *turnstile

	// The cache changes only inside a call, so it follows the vault's order of
	// events even when a call finishes after its caller has given up.
	mu    sync.RWMutex
	cache map[string]string
}

// Open returns the store of home, creating that folder if need be. Auto decides
// at first start and remembers its choice in home, so a keychain that is locked
// or missing later is an error of Get and Set, never a reason to switch. Open
// itself succeeds with a locked keychain.
func Open(ctx context.Context, home string, want Backend) (*Store, error) {
	home, err := prepare(home)
	if err != nil {
		return nil, err
	}
	backend, err := choose(ctx, home, want)
	if err != nil {
		return nil, err
	}
	s := &Store{backend: backend, calls: newTurnstile(backend), cache: map[string]string{}}
	if backend == Keychain {
		s.vault = newKeychain(home)
	} else {
		s.vault = newSecretsFile(home)
	}
	return s, nil
}

// Backend returns Keychain or File.
func (s *Store) Backend() Backend { return s.backend }

// Get returns a secret, or ErrNotFound. A secret that this Store has read or
// written comes from memory; what another process does to it later is not seen.
func (s *Store) Get(ctx context.Context, name string) (string, error) {
	if secret, ok := s.cached(name); ok {
		return secret, nil
	}
	var secret string
	err := s.calls.do(ctx, func() (err error) {
		var ok bool
		if secret, ok = s.cached(name); ok {
			return nil
		}
		if secret, err = s.vault.get(name); err == nil {
			s.remember(name, secret)
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// Set stores a secret: up to 2048 bytes of UTF-8. After a timeout the write may
// still happen; Get then returns whichever value the backend holds.
func (s *Store) Set(ctx context.Context, name, secret string) error {
	if name == "" || !utf8.ValidString(name) || len(secret) > maxSecret || !utf8.ValidString(secret) {
		return problem.Private(problem.Invalid, "cannot store %q: a secret is named UTF-8 text of at most %d bytes", name, maxSecret).
			WithHint("encode binary secrets as hexadecimal or base64")
	}
	return s.calls.do(ctx, func() error {
		s.forget(name)
		err := s.vault.set(name, secret)
		if err == nil {
			s.remember(name, secret)
		}
		return err
	})
}

// Delete removes a secret. Removing one that is not there is no error.
func (s *Store) Delete(ctx context.Context, name string) error {
	return s.calls.do(ctx, func() error {
		s.forget(name)
		return exceptNotFound(s.vault.remove(name))
	})
}

// Check reports whether the backend can be read now, bypassing the cache.
func (s *Store) Check(ctx context.Context) error {
	return s.calls.do(ctx, func() error {
		_, err := s.vault.get("probe")
		return exceptNotFound(err)
	})
}

func exceptNotFound(err error) error {
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (s *Store) cached(name string) (string, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	secret, ok := s.cache[name]
	return secret, ok
}

func (s *Store) remember(name, secret string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache[name] = secret
}

func (s *Store) forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.cache, name)
}
