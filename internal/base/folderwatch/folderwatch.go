// Package folderwatch tells a loop when to look at some files again, so that an idle
// program need not poll them. The loop starts a Watch, looks, and then waits.
//
// A Watch ends at the first change of any kind. The files lie beside the databases,
// and fsnotify reports every write to those, so a lasting watch would wake the daemon
// for each audit entry. This way a busy daemon looks four times a second.
package folderwatch

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/iris-teams/iris/internal/base/atomicfile"
)

const (
	// gatherFor lets a burst of changes, such as an editor's save, lead to one look.
	gatherFor = 250 * time.Millisecond
	// pollEvery is the pace where the paths can't be watched.
	pollEvery = 500 * time.Millisecond
	// pollWatchedEvery catches what no watch reports, such as a mount over a folder.
	pollWatchedEvery = 30 * time.Second
)

// Watch waits for one change.
type Watch struct {
	watcher *fsnotify.Watcher // nil if it polls
}

// Start watches each path, the files directly in it, and the folders and links that
// lead to it. A path may be missing. Wait or Close must follow.
func Start(paths ...string) *Watch {
	// Other systems poll. On macOS fsnotify opens every file of a folder, and closing
	// a database's file would drop SQLite's locks.
	if runtime.GOOS != "linux" {
		return &Watch{}
	}
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return &Watch{}
	}
	w := &Watch{watcher}
	steps := stepsTo(paths)
	for _, step := range steps {
		if err := watcher.Add(step); err != nil && !errors.Is(err, fs.ErrNotExist) {
			w.Close()
			return w
		}
	}
	if !slices.Equal(steps, stepsTo(paths)) { // a link changed before its folder was watched
		w.Close()
	}
	return w
}

// stepsTo returns where the paths lead, and every folder on the way. A folder comes
// before those in it, so one that is made meanwhile is either watched or reported.
func stepsTo(paths []string) []string {
	var steps []string
	for _, path := range paths {
		target, links := atomicfile.FollowLinks(path)
		steps = append(steps, target)
		for _, step := range append(links, target) {
			for step != filepath.Dir(step) {
				step = filepath.Dir(step)
				steps = append(steps, step)
			}
		}
	}
	slices.Sort(steps)
	return slices.Compact(steps)
}

// Wait returns true when it is time to look again, and false when ctx ends. A value
// from also counts as a change. Wait closes the Watch.
func (w *Watch) Wait(ctx context.Context, also <-chan struct{}) bool {
	pause := pollEvery
	if w.watcher != nil {
		select {
		case <-ctx.Done():
		case <-also:
		case <-w.watcher.Events:
		case <-w.watcher.Errors: //nolint:errcheck // a change may have been missed, so it is time to look
		case <-time.After(pollWatchedEvery):
		}
		w.Close()
		pause = gatherFor
	}
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pause):
		return true
	}
}

// Close stops watching. Wait then only pauses, as it does where nothing can be watched.
func (w *Watch) Close() {
	if w.watcher != nil {
		_ = w.watcher.Close()
		w.watcher = nil
	}
}
