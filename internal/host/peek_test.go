//go:build unix

package host

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestPeekTellsWhatIsAtAPath(t *testing.T) {
	dir := t.TempDir()
	const text = "one\x00\xff" + peekMarker + "none\n\n"
	for name, content := range map[string]string{"it's $(a) *\n": text, "empty": "", "large": strings.Repeat("x", 100_000)} {
		testbed.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "closed"), []byte(text), 0o200))
	testbed.Must(t, os.Symlink("large", filepath.Join(dir, "link")))
	testbed.Must(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	wants := map[string]Existing{
		"it's $(a) *\n": {RegularFile, int64(len(text)), text},
		"empty":         {Kind: RegularFile},
		"large":         {Kind: LargeFile, Size: 100_000},
		"link":          {Kind: LargeFile, Size: 100_000},
		"missing/file":  {Kind: NoFile},
		"pipe":          {Kind: SpecialFile},
		".":             {Kind: SpecialFile},
	}
	if os.Getuid() != 0 {
		wants["closed"] = Existing{Kind: UnreadableFile}
	}
	inOddAccounts(t, func(t *testing.T, run func(dir, script string) string) {
		for name, want := range wants {
			if got := parsePeek(run("/", peekAt(filepath.Join(dir, name), 1000))); got != want {
				t.Errorf("%q is %+v, want %+v", name, got, want)
			}
		}
	})
	if got := parsePeek("Welcome!"); got.Kind != NotKnown {
		t.Errorf("no answer is read as %+v", got)
	}
}
