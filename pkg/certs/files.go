package certs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

// Two files can't be replaced in one step. A new key therefore waits under this
// suffix until its certificate is in place, and Load looks for it there too.
const stagedSuffix = ".new"

const lockWait = 10 * time.Second

// LoadOrCreate loads the pair, or creates it when both files are missing. Half
// a pair, or a damaged one, is an error and is left as it is.
func LoadOrCreate(certPath, keyPath string) (*Certificate, error) {
	absent := func() bool { return missing(certPath) && missing(keyPath) }
	if !absent() {
		return Load(certPath, keyPath)
	}
	return locked(certPath, keyPath, func() (*Certificate, error) {
		if !absent() {
			return Load(certPath, keyPath)
		}
		return replace(certPath, keyPath)
	})
}

// Load reads a pair of PEM files, which may be one file. It writes nothing, and
// accepts an expired certificate: see NotAfter.
func Load(certPath, keyPath string) (*Certificate, error) {
	if c, err := read(certPath, keyPath); err == nil {
		return c, nil
	}
	if c, err := read(certPath, keyPath+stagedSuffix); err == nil {
		return c, nil
	}
	// A Create may have moved the staged key between the two attempts.
	c, err := read(certPath, keyPath)
	if err != nil {
		return nil, problem.Private(problem.Internal, "cannot load the certificate: %w", err).
			WithHint(`restore both files, or run "iris regenerate-cert" to replace them with a self-signed pair`)
	}
	return c, nil
}

// Create replaces both files with a new self-signed P-256 pair, valid for 365
// days for 127.0.0.1, ::1 and localhost. After a crash at any point, Load finds
// the old pair or the new.
func Create(certPath, keyPath string) (*Certificate, error) {
	return locked(certPath, keyPath, func() (*Certificate, error) { return replace(certPath, keyPath) })
}

func read(certPath, keyPath string) (*Certificate, error) {
	certPEM, err := os.ReadFile(certPath)
	if err != nil {
		return nil, err
	}
	keyPEM, err := os.ReadFile(keyPath)
	if err != nil {
		return nil, err
	}
	c, err := parse(certPEM, keyPEM)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certPath, keyPath, err)
	}
	return c, nil
}

func replace(certPath, keyPath string) (*Certificate, error) {
	certPEM, keyPEM, err := generate(time.Now())
	if err == nil {
		err = write(certPath, keyPath, certPEM, keyPEM)
	}
	if err != nil {
		return nil, cannotCreate(certPath, err)
	}
	return parse(certPEM, keyPEM)
}

func write(certPath, keyPath string, certPEM, keyPEM []byte) error {
	if filepath.Clean(certPath) == filepath.Clean(keyPath) {
		return atomicfile.Write(certPath, append(certPEM, keyPEM...), 0o600)
	}
	staged := keyPath + stagedSuffix
	// Finish an interrupted replacement first: its staged key is the live one.
	if _, err := read(certPath, staged); err == nil {
		if err := os.Rename(staged, keyPath); err != nil {
			return err
		}
	}
	if err := atomicfile.Write(staged, keyPEM, 0o600); err != nil {
		return err
	}
	if err := atomicfile.Write(certPath, certPEM, 0o644); err != nil {
		_ = os.Remove(staged)
		return err
	}
	return os.Rename(staged, keyPath)
}

// locked makes the pair's folders and runs f while no other process writes it.
func locked(certPath, keyPath string, f func() (*Certificate, error)) (*Certificate, error) {
	for _, path := range []string{certPath, keyPath} {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return nil, cannotCreate(certPath, err)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), lockWait)
	defer cancel()
	lock := flock.New(filepath.Join(filepath.Dir(keyPath), "."+filepath.Base(keyPath)+".lock"))
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return nil, cannotCreate(certPath, fmt.Errorf("lock %s: %w", lock.Path(), err))
	}
	defer func() { _ = lock.Unlock() }()
	return f()
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func cannotCreate(certPath string, err error) error {
	return problem.Private(problem.Internal, "cannot create a certificate: %w", err).
		WithHint("check that %s is writable and that the disk has room", filepath.Dir(certPath))
}
