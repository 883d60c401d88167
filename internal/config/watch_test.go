package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/atomicfile"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestWatchFollowsThePath(t *testing.T) {
	root := t.TempDir()
	path := filepath.Join(root, "not", "yet", "config.yaml")
	var seen atomic.Value
	var watcher sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		Watch(ctx, path, func() {
			data, _ := os.ReadFile(path)
			seen.Store(string(data))
		})
	})
	sees := func(text string) {
		t.Helper()
		testbed.Eventually(t, "the watcher to see "+text, func() bool { return seen.Load() == text })
	}
	write := func(path, text string) {
		testbed.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		testbed.Must(t, os.WriteFile(path, []byte(text), 0o600))
	}

	// Only a change after Watch has begun counts, so keep making new ones.
	var next time.Time
	testbed.Eventually(t, "a first change", func() bool {
		if time.Now().After(next) {
			next = time.Now().Add(300 * time.Millisecond)
			write(path, fmt.Sprint(next))
		}
		return seen.Load() != nil
	})
	write(path, "a write")
	sees("a write")
	testbed.Must(t, atomicfile.Write(path, []byte("a rename"), 0o600))
	sees("a rename")
	testbed.Must(t, os.RemoveAll(filepath.Join(root, "not")))
	sees("")

	write(filepath.Join(root, "v1", "yet", "config.yaml"), "a linked folder")
	testbed.Must(t, os.Symlink("v1", filepath.Join(root, "not")))
	sees("a linked folder")
	write(filepath.Join(root, "dotfiles", "iris.yaml"), "a linked file")
	testbed.Must(t, os.Remove(path))
	testbed.Must(t, os.Symlink("../../dotfiles/iris.yaml", path))
	sees("a linked file")
	write(filepath.Join(root, "dotfiles", "iris.yaml"), "the link's target")
	sees("the link's target")
}
