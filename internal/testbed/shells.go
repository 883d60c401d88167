package testbed

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// OtherShell returns the program that IRIS_TEST_SH names, or "". The SSH hosts of the
// tests then have it as their /bin/sh. It is meant for a build of a Mac's bash 3.2.
func OtherShell() string { return os.Getenv("IRIS_TEST_SH") }

// EachShell runs a subtest for each program that a host may have as /bin/sh. The
// flags go before "-c".
func EachShell(t *testing.T, test func(t *testing.T, program string, flags []string)) {
	shells := map[string][]string{"sh": {"/bin/sh"}}
	if runtime.GOOS == "linux" {
		shells["bash"] = []string{"bash", "--posix"}
		shells["busybox"] = []string{"busybox", "sh"}
	}
	if other := OtherShell(); other != "" {
		link := filepath.Join(t.TempDir(), "sh") // some shells behave otherwise under that name
		Must(t, os.Symlink(other, link))
		shells["other"] = []string{link}
	}
	for name, words := range shells {
		t.Run(name, func(t *testing.T) { test(t, Need(t, words[0]), words[1:]) })
	}
}
