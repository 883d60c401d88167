package files

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/filename"
)

// Save writes a file into a folder, whole or not at all, and returns its path. It
// replaces nothing: a name that is taken gets a number.
func Save(dir string, f File, content io.Reader) (path string, err error) {
	part, err := os.CreateTemp(dir, ".iris-part-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.Remove(part.Name()) }()
	sum := sha256.New()
	_, err = io.Copy(io.MultiWriter(part, sum), content)
	if err := cmp.Or(err, part.Close()); err != nil {
		return "", err
	}
	if hex.EncodeToString(sum.Sum(nil)) != f.SHA256 {
		return "", errors.New("it does not have the SHA-256 that it was sent with")
	}
	for n := 1; ; n++ {
		path = filepath.Join(dir, filename.Numbered(filename.Safe(f.Name), n))
		// Creating the name exclusively claims it, on file systems with no hard links too.
		claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			continue
		} else if err != nil {
			return "", err
		}
		if err := cmp.Or(claim.Close(), os.Rename(part.Name(), path)); err != nil {
			return "", errors.Join(err, os.Remove(path))
		}
		return path, nil
	}
}
