package wire

import (
	"errors"
	"path/filepath"
)

// SocketPath returns where a home's daemon listens.
func SocketPath(home string) (string, error) { return filepath.Join(home, "iris.sock"), nil }

// OutsidePath has no use on Windows, where a home with open files can't be replaced.
func OutsidePath(_, _ string) (string, error) { return "", errors.ErrUnsupported }
