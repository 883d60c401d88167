package marks

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestSecurityMarksComeBackUnlessCleared(t *testing.T) {
	must, home := testbed.Must, filepath.Join(t.TempDir(), "home")
	dir := filepath.Join(home, "withdrawn")
	s, err := Open(dir)
	must(t, err)
	wantOnDisk := func(names ...string) {
		t.Helper()
		must(t, s.Repair())
		read, err := Open(dir)
		must(t, err)
		if !slices.Equal(read.Names(), names) {
			t.Fatalf("the folder holds %q, want %q", read.Names(), names)
		}
	}
	for _, name := range []string{"a", "b", "c", "a"} {
		must(t, s.Add(name))
	}
	s.Remove("b")
	must(t, os.Remove(filepath.Join(dir, "a")))
	wantOnDisk("a", "c")
	wantOnDisk("a", "c")

	must(t, os.RemoveAll(home))
	if s.Add("d") == nil || s.Repair() == nil || !s.Has("d") {
		t.Fatal("with no home, a mark should be kept in memory and reported as not stored")
	}
	must(t, os.Mkdir(home, 0o700))
	wantOnDisk("a", "c", "d")

	if s.Add("../e") == nil || s.Has("../e") {
		t.Fatal("a path was taken for a mark")
	}
}
