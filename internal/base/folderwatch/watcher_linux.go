package folderwatch

import (
	"encoding/binary"
	"os"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Watcher reports the names of files that change in some folders, and ""
// when it can't tell which.
//
// It uses inotify directly because fsnotify always asks for every write. The
// config lies beside the databases, and each audit entry would wake the watcher.
type Watcher struct {
	names  chan string
	fd     int
	file   *os.File
	done   chan struct{}
	reader sync.WaitGroup
}

// New returns a Watcher of no folders. Close must follow.
func New() (*Watcher, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, err
	}
	w := &Watcher{names: make(chan string), fd: fd, file: os.NewFile(uintptr(fd), "inotify"), done: make(chan struct{})}
	w.reader.Go(w.read)
	return w, nil
}

// Add watches a folder, and the files directly in it.
func (w *Watcher) Add(dir string) error {
	const events = unix.IN_CLOSE_WRITE | unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_ATTRIB | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	_, err := unix.InotifyAddWatch(w.fd, dir, events)
	return err
}

// AddForMoves watches a folder only for being moved or deleted itself.
func (w *Watcher) AddForMoves(dir string) error {
	_, err := unix.InotifyAddWatch(w.fd, dir, unix.IN_DELETE_SELF|unix.IN_MOVE_SELF|unix.IN_MASK_ADD)
	return err
}

func (w *Watcher) read() {
	const header = unix.SizeofInotifyEvent // its last field is the length of the name
	buf := make([]byte, 4096)
	for {
		n, err := w.file.Read(buf)
		if err != nil {
			return
		}
		for events := buf[:n]; len(events) >= header; {
			end := header + int(binary.NativeEndian.Uint32(events[header-4:]))
			select {
			case w.names <- strings.TrimRight(string(events[header:end]), "\x00"):
			case <-w.done:
				return
			}
			events = events[end:]
		}
	}
}

// Close stops the Watcher.
func (w *Watcher) Close() {
	close(w.done)
	_ = w.file.Close()
	w.reader.Wait()
}
