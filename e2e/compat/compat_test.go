// Package compat checks iris's two promises against each release in
// releases.txt: a program written for that release keeps working, and a home
// that it wrote opens whole.
//
// Each release is built from this clone's history and then asked what it offers,
// so there is no recorded list to keep current, or to edit until a test passes.
package compat

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
)

// firstRelease had no files, "always" rules or logins, and its turns ended with the daemon.
const firstRelease = "0f98c5b"

// release is an earlier iris, built.
type release struct {
	name   string
	binary string
	source string // the root of its files
}

// eachRelease runs check as a subtest for every release in releases.txt.
func eachRelease(t *testing.T, check func(*testing.T, release)) {
	checkReleases(t, releaseNames(t), check)
}

// eachLaterRelease is eachRelease for what the first release did not have.
func eachLaterRelease(t *testing.T, check func(*testing.T, release)) {
	later := slices.DeleteFunc(releaseNames(t), func(name string) bool { return name == firstRelease })
	checkReleases(t, later, check)
}

func checkReleases(t *testing.T, names []string, check func(*testing.T, release)) {
	t.Parallel()
	if len(names) == 0 {
		t.Fatal("releases.txt names no release to check")
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) { check(t, build(t, name)) })
	}
}

func releaseNames(t *testing.T) (names []string) {
	list, err := os.ReadFile(filepath.Join(testbed.Root(), "releases.txt"))
	rig.Must(t, err)
	for line := range strings.Lines(string(list)) {
		name, _, _ := strings.Cut(line, "#")
		names = append(names, strings.Fields(name)...)
	}
	return names
}

// building makes parallel tests wait for one build of a release.
var building sync.Mutex

func build(t *testing.T, name string) release {
	building.Lock()
	defer building.Unlock()
	if _, err := os.Stat(filepath.Join(testbed.Root(), ".git")); err != nil && os.Getenv("CI") != "true" {
		t.Skip("releases are built from the git history, and this is not a clone")
	}
	dir := strings.TrimSpace(run(t, testbed.Root(), filepath.Join(testbed.Root(), "scripts", "build-release.sh"), name))
	return release{name, filepath.Join(dir, "iris"), filepath.Join(dir, "source")}
}

// run runs a development tool in dir, and returns its stdout. Go commands get
// the options of "make build", so that they find its work in the build cache.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q in %s: %v\n%s%s", program, args, dir, err, out, &stderr)
	}
	return string(out)
}

func TestReleasedMigrationsAreUnchanged(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		files, err := fs.Glob(os.DirFS(old.source), "migrations/*/*.sql")
		if err != nil || len(files) == 0 {
			t.Fatalf("found no migrations in %s: %v", old.source, err)
		}
		for _, file := range files {
			then, err := os.ReadFile(filepath.Join(old.source, file))
			rig.Must(t, err)
			if now, _ := os.ReadFile(filepath.Join(testbed.Root(), file)); !bytes.Equal(now, then) {
				t.Errorf("%s differs from the file in %s; restore it, and put the change in a new migration", file, old.name)
			}
		}
	})
}
