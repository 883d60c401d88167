package config

import (
	"context"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/folderwatch"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config/document"
)

// saveQuietTime lets an editor finish a save that takes several steps.
const saveQuietTime = 100 * time.Millisecond

// Watch calls changed after the content at path has changed, until ctx ends; it
// then returns nil. The file may be missing, replaced by a rename, or behind
// symlinks that change.
func Watch(ctx context.Context, path string, changed func()) error {
	last := contentDigest(path)
	folders, err := folderwatch.New()
	if err != nil {
		return cannotWatch(err)
	}
	defer folders.Close()

	var names []string
	settled := time.NewTimer(0)
	defer settled.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case name := <-folders.Names():
			if name == "" || slices.Contains(names, name) {
				settled.Reset(saveQuietTime)
			}
		case <-settled.C:
			if names, err = watchFolders(folders, path); err != nil {
				return cannotWatch(err)
			}
			if now := contentDigest(path); now != last {
				last = now
				changed()
			}
		}
	}
}

// watchFolders watches the folders in which a change could alter what path leads to, and
// returns the names that matter in them.
func watchFolders(folders *folderwatch.Watcher, path string) (names []string, err error) {
	var watched []string
	// Steps that appear before their folder is watched cause no event, so look again.
	for range 10 {
		steps := pathsThatMatter(path)
		if slices.Equal(steps, watched) {
			break
		}
		watched, names = steps, nil
		for _, step := range steps {
			if err := folders.Add(filepath.Dir(step)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
			names = append(names, filepath.Base(step), filepath.Base(filepath.Dir(step)))
		}
	}
	return names, nil
}

// pathsThatMatter returns the paths whose change could change what path leads to:
// the symlinks on the way, and the file itself or else its first missing folder.
func pathsThatMatter(path string) []string {
	target, links := document.FollowLinks(path)
	for dir := filepath.Dir(target); dir != target; target, dir = dir, filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && info.IsDir() {
			break
		}
	}
	return append(links, target)
}

func contentDigest(path string) [sha256.Size]byte {
	data, err := document.ReadFile(path)
	if err != nil {
		return [sha256.Size]byte{}
	}
	return sha256.Sum256(data)
}

func cannotWatch(err error) error {
	return problem.Private(problem.Internal, "cannot watch the config for changes: %w", err).
		WithHint("restart the daemon after each edit, or raise the system's limit on file watches")
}
