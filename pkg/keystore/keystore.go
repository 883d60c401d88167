package keystore

import (
	"context"
	"errors"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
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

// ErrNotReady is in the error of a call that failed because the keychain is
// locked, or that gave up before the backend had answered. See AwaitReady.
var ErrNotReady = errors.New("it is locked, or has not answered yet")

const (
	callTimeout = 5 * time.Second
	// maxSecret fits every platform's keychain; Windows stops at 2560 bytes.
	maxSecret = 2048
)

// storage is a backend. Its calls may block for ever.
type storage interface {
	get(name string) (string, error)
	set(name, secret string) error
	remove(name string) error
}

// Store holds the secrets of one iris home. It is safe for concurrent use.
type Store struct {
	backend Backend
	storage storage
	ready   func() error // whether the keychain can be used; nil for File
	calls   *callSerializer

	// The cache is changed only inside a backend call. It therefore stays in step with
	// the backend, even when a call finishes after its caller has given up.
	mu    sync.RWMutex
	cache map[string]string
	// absent is a name that a Get found to be missing after its caller had given up.
	// The next Get of that name uses this answer, so the user is not prompted a second
	// time.
	absent string
}

// Backend returns Keychain, File or PKCS11.
func (s *Store) Backend() Backend { return s.backend }

// Get returns a secret, or ErrNotFound. A secret that this Store has read or
// written comes from memory; what another process does to it later is not seen.
func (s *Store) Get(ctx context.Context, name string) (string, error) {
	if secret, ok := s.cached(name); ok {
		return secret, nil
	}
	var secret string
	err := s.do(ctx, func() (err error) {
		var ok bool
		if secret, ok = s.cached(name); ok {
			return nil
		}
		if s.swapAbsent("") == name && name != "" {
			return ErrNotFound
		}
		if secret, err = s.storage.get(name); err == nil {
			s.remember(name, secret)
		} else if errors.Is(err, ErrNotFound) && ctx.Err() != nil {
			s.swapAbsent(name)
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
	return s.do(ctx, func() error {
		s.forget(name)
		err := s.storage.set(name, secret)
		if err == nil {
			s.remember(name, secret)
		}
		return err
	})
}

// Delete removes a secret. Removing one that is not there is no error.
func (s *Store) Delete(ctx context.Context, name string) error {
	return s.do(ctx, func() error {
		s.forget(name)
		return exceptNotFound(s.storage.remove(name))
	})
}

// Check reports whether the backend can be read now, bypassing the cache. A file that
// should be encrypted, and can't be, is an error too.
func (s *Store) Check(ctx context.Context) error {
	return s.do(ctx, func() error {
		if file, ok := s.storage.(secretsFile); ok {
			if err := file.encryptInPlace(); err != nil {
				return err
			}
		}
		_, err := s.storage.get("probe")
		return exceptNotFound(err)
	})
}

// AwaitReady returns once the backend has finished its running call, and the
// keychain's prompt, if it has one, has been answered. It is for a caller whose own
// calls can wait only briefly.
func (s *Store) AwaitReady(ctx context.Context) error {
	return s.do(ctx, func() error { return nil })
}

// do runs one call to the backend, after any that is already running. If a running
// keychain is slow, it is assumed to be prompting its owner, and the call gets more
// time. A locked keychain is asked to unlock only if a person is waiting for this
// work.
func (s *Store) do(ctx context.Context, f func() error) error {
	if s.ready == nil {
		return s.calls.do(ctx, f)
	}
	return s.calls.do(ctx, func() error {
		err := s.ready()
		s.calls.expectPrompt()
		if errors.Is(err, errLocked) && waits.Attended(ctx) {
			err = unlockKeychain()
		}
		if err != nil {
			return explainKeychain(err)
		}
		return f()
	})
}

func (s *Store) swapAbsent(name string) (old string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, s.absent = s.absent, name
	return old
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
	s.absent = ""
}
