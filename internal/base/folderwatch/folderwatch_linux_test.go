package folderwatch

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
)

func TestEveryWayToLoseAFileIsReported(t *testing.T) {
	for name, lose := range map[string]func(root string) error{
		"a file":           func(root string) error { return os.Remove(root + "/real/deep/home/file") },
		"a file below":     func(root string) error { return os.Remove(root + "/real/deep/home/below/file") },
		"a linked file":    func(root string) error { return os.Remove(root + "/elsewhere/file") },
		"the folder":       func(root string) error { return os.Rename(root+"/real/deep/home", root+"/real/deep/aside") },
		"a folder above":   func(root string) error { return os.Rename(root+"/real/deep", root+"/real/aside") },
		"a link above it":  func(root string) error { return os.Remove(root + "/link") },
		"a missing folder": func(root string) error { return os.Mkdir(root+"/real/deep/home/missing", 0o700) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			for _, file := range []string{"real/deep/home/file", "real/deep/home/below/file", "elsewhere/file"} {
				testbed.Must(t, os.MkdirAll(filepath.Join(root, filepath.Dir(file)), 0o700))
				testbed.Must(t, os.WriteFile(filepath.Join(root, file), nil, 0o600))
			}
			home := root + "/link/deep/home"
			testbed.Must(t, os.Symlink("real", root+"/link"))
			testbed.Must(t, os.Symlink(root+"/elsewhere/file", home+"/linked"))

			w := Start(home, home+"/below", home+"/missing", home+"/linked")
			if w.watcher == nil {
				t.Fatal("it would poll")
			}
			// Other tests change the folders above root, which would pass for the loss.
			for dir := root; dir != filepath.Dir(dir); {
				dir = filepath.Dir(dir)
				_ = w.watcher.Remove(dir)
			}
			testbed.Must(t, lose(root))
			ctx, cancel := context.WithTimeout(t.Context(), pollWatchedEvery/2)
			defer cancel()
			if !w.Wait(ctx, nil) {
				t.Error("no change was reported")
			}
		})
	}
}
