package document

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/base/problem"
)

// ReadFile returns the bytes of a config file, or none if there is no such file.
// It refuses anything but a regular file, so that it never blocks on a pipe.
func ReadFile(path string) ([]byte, error) {
	cannot := func(err error) error {
		return problem.Private(problem.Invalid, "cannot read the config: %w", err).WithHint("check that %s is a file that you may read", path)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && path != os.DevNull {
		return nil, cannot(fmt.Errorf("%s is not a regular file", path))
	}
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, cannot(err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, cannot(err)
	}
	return data, nil
}

// WriteFile replaces the file that path leads to in one step. It keeps the file's
// mode, and any symlinks on the way.
func WriteFile(path string, data []byte) error {
	target, _ := atomicfile.FollowLinks(path)
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(target); err == nil {
		// A rename would go through where a write is refused.
		if mode = info.Mode().Perm(); mode&0o200 == 0 || !info.Mode().IsRegular() {
			return errors.New("the file is read-only")
		}
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(target, data, mode)
}
