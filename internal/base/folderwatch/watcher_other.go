//go:build !linux

package folderwatch

import (
	"errors"
	"path/filepath"
	"sync"

	"github.com/fsnotify/fsnotify"
)

// Watcher reports the names of files that change in some folders, and ""
// when it can't tell which.
type Watcher struct {
	names   chan string
	watcher *fsnotify.Watcher
	done    chan struct{}
	reader  sync.WaitGroup
}

// New returns a Watcher of no folders. Close must follow.
func New() (*Watcher, error) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	w := &Watcher{names: make(chan string), watcher: watcher, done: make(chan struct{})}
	w.reader.Go(w.read)
	return w, nil
}

// Add watches a folder, and the files directly in it.
func (w *Watcher) Add(dir string) error { return w.watcher.Add(dir) }

// AddForMoves is not supported here, where watching a folder means watching all its files.
func (*Watcher) AddForMoves(string) error { return errors.ErrUnsupported }

func (w *Watcher) read() {
	for {
		name := ""
		select {
		case event := <-w.watcher.Events:
			name = filepath.Base(event.Name)
		case <-w.watcher.Errors:
		case <-w.done:
			return
		}
		select {
		case w.names <- name:
		case <-w.done:
			return
		}
	}
}

// Close stops the Watcher.
func (w *Watcher) Close() {
	close(w.done)
	w.reader.Wait()
	_ = w.watcher.Close()
}
