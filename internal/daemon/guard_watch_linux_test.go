package daemon

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/base/folderwatch"
	"github.com/iris-teams/iris/internal/testbed"
)

func TestEveryWayToLoseTheHomesFilesIsReported(t *testing.T) {
	for name, lose := range map[string]func(root string) error{
		"a file":          func(root string) error { return os.Remove(root + "/real/deep/home/iris.db") },
		"a mark":          func(root string) error { return os.Remove(root + "/real/deep/home/withdrawn/mark") },
		"the home":        func(root string) error { return os.Rename(root+"/real/deep/home", root+"/real/deep/aside") },
		"a folder above":  func(root string) error { return os.Rename(root+"/real/deep", root+"/real/aside") },
		"a link above it": func(root string) error { return os.Remove(root + "/link") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			home := root + "/link/deep/home"
			testbed.Must(t, os.MkdirAll(root+"/real/deep/home/withdrawn", 0o700))
			testbed.Must(t, os.Symlink("real", root+"/link"))
			for _, file := range []string{"iris.db", "withdrawn/mark"} {
				testbed.Must(t, os.WriteFile(filepath.Join(home, file), nil, 0o600))
			}
			watcher, err := folderwatch.New()
			testbed.Must(t, err)
			w := &homeWatch{watcher: watcher, home: home, folders: []string{home, home + "/withdrawn", home + "/certs"}}
			defer w.close()
			if w.renew(); !w.complete {
				t.Fatal("it would poll")
			}
			testbed.Must(t, lose(root))
			ctx, cancel := context.WithTimeout(t.Context(), pollWatchedEvery/2)
			defer cancel()
			if !w.wait(ctx, false) {
				t.Error("no change was reported")
			}
		})
	}
}
