package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/atomicfile"
)

// irreplaceable lists the files of a home that can't be made anew. Without them,
// the next start would have another certificate, and no key to verify the audit
// log with.
var irreplaceable = []string{
	"keystore", "secrets.json", "secrets-pkcs11.json", "keychain-names.json", "certs/iris-cert.pem", "certs/iris-key.pem",
}

const maxCopyBytes = 1 << 20

// fileCopies holds the latest content of each irreplaceable file, by path.
type fileCopies map[string]fileCopy

type fileCopy struct {
	file fs.FileInfo
	data []byte
}

// sync copies the files that have changed, and writes back those that have gone.
func (s fileCopies) sync(home string) (failures error) {
	for _, name := range irreplaceable {
		path := filepath.Join(home, name)
		old, had := s[path]
		switch now, err := os.Lstat(path); {
		case errors.Is(err, fs.ErrNotExist) && had:
			_ = os.Mkdir(filepath.Dir(path), 0o700)
			failures = errors.Join(failures, atomicfile.Write(path, old.data, 0o600))
		case err != nil || !now.Mode().IsRegular() || now.Size() > maxCopyBytes:
			delete(s, path)
		case !unchanged(now, old.file):
			if data, err := os.ReadFile(path); err == nil {
				s[path] = fileCopy{now, data}
			}
		}
	}
	return failures
}
