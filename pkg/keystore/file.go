package keystore

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/atomicfile"
	"github.com/iris-teams/iris/internal/problem"
)

const secretsName = "secrets.json"

// secretsFile is one JSON object from names to secrets.
type secretsFile struct{ path, lockPath string }

func newSecretsFile(home string) secretsFile {
	return secretsFile{filepath.Join(home, secretsName), filepath.Join(home, "."+secretsName+".lock")}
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
	if errors.Is(err, fs.ErrNotExist) {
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
	var all map[string]string
	if json.Unmarshal(data, &all) != nil || all == nil {
		return nil, problem.Private(problem.Unavailable, "%s is damaged", f.path).
			WithHint("restore it from a backup, or move it away to start with new keys; earlier audit entries then can't be verified")
	}
	return all, nil
}

// update changes the file while holding a lock against other processes.
func (f secretsFile) update(change func(map[string]string)) error {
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
