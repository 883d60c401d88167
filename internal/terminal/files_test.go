package terminal

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

func TestASavedFileFollowsNoLinkAndKeepsNoPart(t *testing.T) {
	dir := t.TempDir()
	f := wire.File{Name: "a.txt", SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte("whole")))}
	testbed.Must(t, os.Symlink("elsewhere", filepath.Join(dir, "a.txt")))
	if _, err := writeWhole(dir, f, strings.NewReader("who")); err == nil {
		t.Error("a part was saved")
	}
	path, err := writeWhole(dir, f, strings.NewReader("whole"))
	if entries, _ := os.ReadDir(dir); err != nil || filepath.Base(path) != "a-2.txt" || len(entries) != 2 {
		t.Errorf("saved %s, %v; the folder has %v", path, err, entries)
	}
}
