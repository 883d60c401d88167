//go:build !linux

package config

import (
	"path/filepath"
	"sync"

	"github.com/fsnotify/fsnotify"
)

// folderWatcher reports the names of files that change in some folders, and ""
// when it can't tell which.
type folderWatcher struct {
	names   chan string
	watcher *fsnotify.Watcher
	done    chan struct{}
	reader  sync.WaitGroup
}

func newFolderWatcher() (*folderWatcher, error) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	w := &folderWatcher{names: make(chan string), watcher: watcher, done: make(chan struct{})}
	w.reader.Go(w.read)
	return w, nil
}

func (w *folderWatcher) add(dir string) error { return w.watcher.Add(dir) }

func (w *folderWatcher) read() {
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

func (w *folderWatcher) close() {
	close(w.done)
	w.reader.Wait()
	_ = w.watcher.Close()
}
