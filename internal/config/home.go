package config

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Home returns $IRIS_HOME, or else ~/.iris, as an absolute path.
func Home() (string, error) {
	home, err := absolute(cmp.Or(os.Getenv("IRIS_HOME"), "~/.iris"))
	if err != nil {
		return "", problem.Private(problem.Invalid, "cannot find the iris home: %w", err).WithHint("set IRIS_HOME to a folder's whole path")
	}
	return home, nil
}

// Path returns $IRIS_CONFIG_PATH, or else the first of config.yaml, config.yml
// and config.json that exists in home, or else config.yaml there.
func Path(home string) string {
	if path := os.Getenv("IRIS_CONFIG_PATH"); path != "" {
		abs, _ := absolute(path) // if that fails, Load reports the path as it was given
		return cmp.Or(abs, path)
	}
	for _, name := range []string{"config.yaml", "config.yml", "config.json"} {
		if _, err := os.Lstat(filepath.Join(home, name)); err == nil {
			return filepath.Join(home, name)
		}
	}
	return filepath.Join(home, "config.yaml")
}

func absolute(path string) (string, error) {
	path, err := expandTilde(path)
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}
