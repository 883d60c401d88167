package api

import "path/filepath"

// SocketPath returns where a home's daemon listens.
func SocketPath(home string) (string, error) { return filepath.Join(home, "iris.sock"), nil }
