package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed"
)

// BenchmarkCommand sets the whole of "iris status", which is mostly start-up,
// against the first release's. Each asks a running daemon of its own version.
func BenchmarkCommand(b *testing.B) {
	start := func(bin string) (r *rig.Rig, megabytes float64) {
		r = rig.New(b)
		// Both run from a fresh copy, as if installed. A file that the linker has just
		// written can take more CPU time to start than a copy of it does.
		binary, err := os.ReadFile(filepath.Join(testbed.Root(), "bin", bin))
		rig.Must(b, err)
		r.Bin = r.WriteFile("bin/iris", string(binary))
		r.Local("team-alpha")
		r.Local("team-beta")
		r.Run("daemon", "start")
		return r, float64(len(binary)) / 1e6
	}
	current, size := start("iris")
	release, releaseSize := start("release/iris")

	var now, then samples
	for range 200 {
		now = append(now, timed(func() { current.Run("status") }))
		then = append(then, timed(func() { release.Run("status") }))
	}
	got, want := now.quantile(0.5), then.quantile(0.5)
	inform("iris status, p50", ratio(got, want), "x", fmt.Sprintf("%s against the first release's %s", got, want))
	atMost("the binary", size, 40, " MB", fmt.Sprintf("the first release's is %.1f MB", releaseSize))
}
