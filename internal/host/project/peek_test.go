//go:build unix

package project

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestPeekTellsWhatIsAtAPath(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	testbed.Must(t, err)
	const text = "one\x00\xff" + peekMarker + "none\n\n"
	for name, content := range map[string]string{"it's $(a) *\n": text, "empty": "", "large": strings.Repeat("x", 100_000)} {
		testbed.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "closed"), []byte(text), 0o200))
	testbed.Must(t, os.Mkdir(dir+"/app", 0o700))
	testbed.Must(t, os.Mkdir(dir+"/common\n", 0o700))
	for link, target := range map[string]string{
		"link": "large", "app/sh": "../common\n", "common\n/up": "../empty", "app/dangling": "sh/gone/file", "app/root": "/", "app/loop": "loop",
	} {
		testbed.Must(t, os.Symlink(target, filepath.Join(dir, link)))
	}
	testbed.Must(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	wants := map[string]Existing{
		"it's $(a) *\n":              {Kind: RegularFile, Size: int64(len(text)), Content: text},
		"empty":                      {Kind: RegularFile},
		"large":                      {Kind: LargeFile, Size: 100_000},
		"link":                       {Kind: LargeFile, Size: 100_000, RealPath: dir + "/large"},
		"app/sh/y.txt":               {Kind: NoFile, RealPath: dir + "/common\n/y.txt"},
		"app/sh/new/y.txt":           {Kind: NoFile, RealPath: dir + "/common\n/new/y.txt"},
		"app/sh/up":                  {Kind: RegularFile, RealPath: dir + "/empty"},
		"app/dangling":               {Kind: NoFile, RealPath: dir + "/common\n/gone/file"},
		"app/root/iris-no-such/file": {Kind: NoFile, RealPath: "/iris-no-such/file"},
		"app/loop":                   {},
		"missing/file":               {Kind: NoFile},
		"pipe":                       {Kind: SpecialFile},
		".":                          {Kind: SpecialFile},
	}
	if os.Getuid() != 0 {
		wants["closed"] = Existing{Kind: UnreadableFile}
	}
	inOddAccounts(t, func(t *testing.T, run func(dir, script string) string) {
		for name, want := range wants {
			file := filepath.Join(dir, name)
			if got := parsePeek(run("/", peekAt(file, 1000)), file); got != want {
				t.Errorf("%q is %+v, want %+v", name, got, want)
			}
		}
	})
	if got := parsePeek("Welcome!", "/a"); got.Kind != NotKnown {
		t.Errorf("no answer is read as %+v", got)
	}
}
