//go:build !windows

package wire

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/iris-teams/iris/internal/base/problem"
)

// maxSocketPath is what fits in a sockaddr_un on every system.
const maxSocketPath = 103

// SocketPath returns where a home's daemon listens: in the home, or in a
// private folder under /tmp if that path would be too long for a socket.
func SocketPath(home string) (string, error) {
	if path := filepath.Join(home, "iris.sock"); len(path) <= maxSocketPath {
		return path, nil
	}
	return OutsidePath(home, ".sock")
}

// OutsidePath names a file that belongs to a home, in a private folder under /tmp.
func OutsidePath(home, suffix string) (string, error) {
	dir := fmt.Sprintf("/tmp/iris-%d", os.Getuid())
	_ = os.Mkdir(dir, 0o700)
	info, err := os.Lstat(dir)
	if err != nil || !info.IsDir() || info.Mode().Perm() != 0o700 || int(info.Sys().(*syscall.Stat_t).Uid) != os.Getuid() {
		return "", problem.New(problem.Unavailable, "the iris home's path is too long for a socket, and %s is not yours alone", dir).
			WithHint("set IRIS_HOME to a shorter path")
	}
	return fmt.Sprintf("%s/%.8x%s", dir, sha256.Sum256([]byte(home)), suffix), nil
}
