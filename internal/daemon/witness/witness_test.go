package witness

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestAMarkOnlyRises(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new")
	w := &Witness{Folders: []string{folder}}
	for _, m := range []Mark{{9, false}, {11, true}, {10, false}} {
		testbed.Must(t, w.Note(m))
	}
	if got := marksIn(folder); !slices.Equal(got, []Mark{{11, true}}) {
		t.Fatalf("the marks are %v", got)
	}

	// A backup is copied over the folder, with some litter.
	for _, name := range []string{"9", ".DS_Store", "-1", "9223372036854775807"} {
		testbed.Must(t, os.WriteFile(filepath.Join(folder, name), nil, 0o600))
	}
	if got := Latest(folder, filepath.Join(folder, "missing")); got != (Mark{11, true}) {
		t.Fatalf("the latest is %v", got)
	}
	next := &Witness{Folders: w.Folders}
	testbed.Must(t, next.Note(Mark{12, false}))
	if got := marksIn(folder); !slices.Equal(got, []Mark{{12, false}}) {
		t.Fatalf("the next run leaves %v", got)
	}
}

func TestAFolderThatIsLostOrBlockedDoesNotStopTheOther(t *testing.T) {
	blocked, lost := filepath.Join(t.TempDir(), "file"), filepath.Join(t.TempDir(), "lost")
	testbed.Must(t, os.WriteFile(blocked, nil, 0o600))
	w := &Witness{Folders: []string{blocked, lost}}
	for count := int64(1); count <= 2; count++ {
		err := w.Note(Mark{Count: count})
		if got := Latest(w.Folders...); err == nil || got.Count != count {
			t.Fatalf("the latest is %v (%v), want %d and an error", got, err, count)
		}
		testbed.Must(t, os.RemoveAll(lost))
	}
}
