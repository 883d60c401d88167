package keystore

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

// The files that a store may keep in the home.
const (
	secretsName      = "secrets.json"
	tokenSecretsName = "secrets-pkcs11.json"
	refusedPINsName  = "pkcs11-refused"
	keychainListName = "keychain-names.json"
)

// secretsFile is one JSON object from names to secrets. With a wrapper, that
// object is kept inside an envelope.
type secretsFile struct {
	path, lockPath string
	wrapper        keyWrapper
}

func newSecretsFile(home, name string, wrapper keyWrapper) secretsFile {
	return secretsFile{filepath.Join(home, name), filepath.Join(home, "."+name+".lock"), wrapper}
}

// isPlain reports whether the file exists and is not encrypted.
func (f secretsFile) isPlain() bool {
	data, err := os.ReadFile(f.path)
	return err == nil && sealedIn(data) == nil
}

// encryptInPlace encrypts the file if it is plain and has a wrapper.
func (f secretsFile) encryptInPlace() error {
	if f.wrapper == nil || !f.isPlain() {
		return nil
	}
	return f.update(func(map[string]string) {})
}

// removeIfEmpty deletes a file that holds no secret. An encrypted one would go on
// asking for its key.
func (f secretsFile) removeIfEmpty() error {
	all, err := f.read()
	if err != nil || len(all) > 0 {
		return err
	}
	if err := os.Remove(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (f secretsFile) names() ([]string, error) {
	all, err := f.read()
	return slices.Collect(maps.Keys(all)), err
}

func (f secretsFile) get(name string) (string, error) {
	all, err := f.read()
	if err != nil {
		return "", err
	}
	secret, ok := all[name]
	if !ok {
		return "", ErrNotFound
	}
	return secret, nil
}

func (f secretsFile) set(name, secret string) error {
	return f.update(func(all map[string]string) { all[name] = secret })
}

func (f secretsFile) remove(name string) error {
	return f.update(func(all map[string]string) { delete(all, name) })
}

func (f secretsFile) read() (map[string]string, error) {
	info, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) && f.wrapper != nil {
		return map[string]string{}, f.wrapper.check()
	} else if errors.Is(err, fs.ErrNotExist) {
		return map[string]string{}, nil
	}
	if err != nil {
		return nil, f.unusable(err)
	}
	// Windows has no mode bits; there the profile folder's ACL guards the file.
	if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		return nil, problem.Private(problem.Unavailable, "%s is open to other users (mode %04o)", f.path, info.Mode().Perm()).
			WithHint("run chmod 600 on it, and rotate the teams' keys if anyone else may have read it")
	}
	data, err := os.ReadFile(f.path)
	if err != nil {
		return nil, f.unusable(err)
	}
	if s := sealedIn(data); s != nil {
		if data, err = s.open(f.wrapper, f.path); err != nil {
			return nil, err
		}
	} else if filepath.Base(f.path) == tokenSecretsName {
		data = nil // a plain file is not accepted for the PKCS #11 backend
	}
	var all map[string]string
	if json.Unmarshal(data, &all) != nil || all == nil {
		return nil, problem.Private(problem.Unavailable, "%s is damaged", f.path).
			WithHint("restore it from a backup, or move it away to start with new keys; earlier audit entries then can't be verified")
	}
	return all, nil
}

// update changes the file while holding a lock against other processes.
func (f secretsFile) update(change func(map[string]string)) error {
	return f.rewrite(f.wrapper, change)
}

// rewrite is update, with the result kept under another wrapper, or none.
func (f secretsFile) rewrite(wrapper keyWrapper, change func(map[string]string)) error {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	lock := flock.New(f.lockPath)
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return f.unusable(err)
	}
	defer func() { _ = lock.Unlock() }()

	all, err := f.read()
	if err != nil {
		return err
	}
	change(all)
	data, err := json.MarshalIndent(all, "", "  ")
	if err == nil && wrapper != nil {
		if data, err = seal(wrapper, data); err != nil {
			return err
		}
	}
	if err == nil {
		err = atomicfile.Write(f.path, append(data, '\n'), 0o600)
	}
	if err != nil {
		return f.unusable(err)
	}
	return nil
}

func (f secretsFile) unusable(err error) error {
	return problem.Private(problem.Unavailable, "cannot use the secrets file: %w", err).
		WithHint("check that you own %s and that the disk has room", filepath.Dir(f.path))
}
