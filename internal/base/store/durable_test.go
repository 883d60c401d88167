package store

import (
	"path/filepath"
	"testing"
)

// Only macOS acts on the last two, but every system reports them.
func TestCommitsReachTheDisk(t *testing.T) {
	db := open(t, filepath.Join(t.TempDir(), "iris.db"))
	db.SetMaxIdleConns(0) // so that each query has a new connection, as after a quiet minute
	for pragma, want := range map[string]int{"synchronous": 2, "fullfsync": 1, "checkpoint_fullfsync": 1} {
		var got int
		if err := db.Get(&got, "PRAGMA "+pragma); err != nil || got != want {
			t.Errorf("%s is %d (%v), want %d", pragma, got, err, want)
		}
	}
}
