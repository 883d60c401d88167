package files

import (
	"crypto/rand"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
)

// newStore allows 10 bytes a file, 2 files a message and 15 bytes a sender.
func newStore(t *testing.T) *Store {
	dir := t.TempDir()
	db, err := store.Open(t.Context(), filepath.Join(dir, "iris.db"), migrations.State)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return NewStore(db, filepath.Join(dir, "files"), func() config.Limits { return config.Limits{FileBytes: 10, FilesPerMessage: 2, HeldFileBytes: 15} })
}

func stage(t *testing.T, s *Store, sender, content string) File {
	t.Helper()
	f, err := s.Stage(t.Context(), sender, "a.txt", int64(len(content)), strings.NewReader(content))
	testbed.Must(t, err)
	return f
}

func wantOnDisk(t *testing.T, s *Store, want int) {
	t.Helper()
	if entries, _ := os.ReadDir(s.dir); len(entries) != want {
		t.Fatalf("%d files are on disk, want %d", len(entries), want)
	}
}

func TestSecurityStageKeepsToTheLimits(t *testing.T) {
	s := newStore(t)
	stage(t, s, "full", "0123456789")
	unread := iotest.ErrReader(io.ErrClosedPipe)
	for _, tc := range []struct {
		sender  string
		size    int64
		content io.Reader
		want    string
	}{
		{"a", 11, unread, "settings.limits.fileBytes"},
		{"a", -1, rand.Reader, "settings.limits.fileBytes"},
		{"a", 3, rand.Reader, "beyond the 3 bytes"},
		{"a", 3, strings.NewReader("12"), "only 2 of the 3"},
		{"a", 3, unread, "did not arrive whole"},
		{"full", 6, unread, "settings.limits.heldFileBytes"},
		{"full", -1, rand.Reader, "settings.limits.heldFileBytes"},
	} {
		if _, err := s.Stage(t.Context(), tc.sender, "a", tc.size, tc.content); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%d bytes from %s: %v, want %q", tc.size, tc.sender, err, tc.want)
		}
	}
	s.Offer(stage(t, s, "full", "01234"))
	if _, err := s.Stage(t.Context(), "full", "a", 1, unread); !strings.Contains(problem.Hint(err), "uploads that no message has named") {
		t.Errorf("the hint of %v does not name the unused upload", err)
	}
	stage(t, s, "a", "0123456789")
	wantOnDisk(t, s, 3)
}

func TestSweepKeepsOnlyWhatIsStagedOrPartOfAMessage(t *testing.T) {
	s, ctx := newStore(t), t.Context()
	record := func(File) error { return nil }
	sent, orphan := []File{stage(t, s, "a", "1"), stage(t, s, "a", "2")}, []File{stage(t, s, "a", "3")}
	fresh, stale := stage(t, s, "a", "4"), stage(t, s, "a", "5")
	testbed.Must(t, s.Attach(ctx, "stored", false, sent, record))
	testbed.Must(t, s.Attach(ctx, "never stored", false, orphan, record))
	if sent[1].Name != "a-2.txt" || s.Attach(ctx, "stored", false, []File{fresh}, record) == nil {
		t.Errorf("the second file is named %s, or a third was accepted", sent[1].Name)
	}
	testbed.Must(t, s.Sweep(ctx))
	wantOnDisk(t, s, 5)

	s.db.MustExec(`INSERT INTO messages (id, caller, team, tool, text, status, created_at, expires_at) VALUES ('stored', '', '', '', '', '', 0, 0)`)
	s.Unstage(append(sent, orphan...)...)
	s.Offer(fresh)
	s.staged[stale.ID].offeredAt = time.Now().Add(-2 * uploadLifetime)
	testbed.Must(t, s.Sweep(ctx))
	wantOnDisk(t, s, 3)

	restarted := NewStore(s.db, s.dir, s.limits)
	testbed.Must(t, restarted.Sweep(ctx))
	wantOnDisk(t, s, 2)

	// A sender that is short of room gets back at once what deleted messages held.
	s.db.MustExec(`DELETE FROM messages`)
	stage(t, restarted, "a", "0123456789")
	stage(t, restarted, "a", "01234")
	wantOnDisk(t, s, 2)
}
