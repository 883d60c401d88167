package browser

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/testbed"
)

func scratchHome(t *testing.T) string {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	return home
}

func wantFiles(t *testing.T, home string, want int) {
	t.Helper()
	if files, err := os.ReadDir(home); err != nil || len(files) != want {
		t.Fatalf("the home holds %v, want %d files: %v", files, want, err)
	}
}

func TestSecurityTheLinkIsOnlyInAPrivatePage(t *testing.T) {
	home := scratchHome(t)
	const link = `https://login.example/auth?state=sesame&x="><script>`
	cmd, err := Command(link)
	testbed.Must(t, err)
	path := cmd.Args[len(cmd.Args)-1]
	if strings.Contains(cmd.String(), "sesame") || filepath.Dir(path) != home || filepath.Base(path)[0] == '.' {
		t.Errorf("the command is %s", cmd)
	}
	info, err := os.Stat(path)
	testbed.Must(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the page has the mode %v", info.Mode())
	}
	content, err := os.ReadFile(path)
	testbed.Must(t, err)
	if !strings.Contains(string(content), "url=https://login.example/auth?state=sesame&amp;x=&#34;&gt;&lt;script&gt;") {
		t.Errorf("the page is %s", content)
	}
	Forget(link)
	wantFiles(t, home, 0)
}

func TestAFailureLeavesNoPage(t *testing.T) {
	home := scratchHome(t)
	t.Setenv("PATH", home)
	if Open("http://127.0.0.1:3100/#link=sesame") == nil {
		t.Error("a browser was opened with no opener")
	}
	for _, link := range []string{"javascript:alert(1)", "file:///notes", "--help", ""} {
		if _, err := Command(link); err == nil {
			t.Errorf("%q was accepted", link)
		}
	}
	wantFiles(t, home, 0)
}

func TestOnlyOldPagesAreRemoved(t *testing.T) {
	home := scratchHome(t)
	longAgo := time.Now().Add(-2 * longestUse)
	left, err := pagePath("https://example.com/old")
	testbed.Must(t, err)
	for _, path := range []string{left, filepath.Join(home, "iris-sign-in-notes.html")} {
		testbed.Must(t, os.WriteFile(path, nil, 0o600))
		testbed.Must(t, os.Chtimes(path, longAgo, longAgo))
	}
	for _, link := range []string{"https://example.com/1", "https://example.com/2"} {
		_, err := Command(link)
		testbed.Must(t, err)
	}
	if _, err := os.Stat(left); err == nil {
		t.Error("the old page is still there")
	}
	wantFiles(t, home, 3)
}
