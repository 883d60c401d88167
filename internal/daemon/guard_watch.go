package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/iris-teams/iris/internal/base/folderwatch"
	"github.com/iris-teams/iris/internal/config/document"
)

const (
	// pollEvery is how often the home's files are checked where they can't be
	// watched, and while a repair is failing.
	pollEvery = 500 * time.Millisecond
	// pollWatchedEvery catches what no watch reports, such as a mount over the home.
	pollWatchedEvery = 30 * time.Second
	// gatherFor lets a burst of changes lead to one check.
	gatherFor = 250 * time.Millisecond
)

// homeWatch tells guardFiles when to check, so that an idle daemon need not poll.
type homeWatch struct {
	watcher   *folderwatch.Watcher // nil where there is none
	home      string
	folders   []string        // those that hold the guarded files
	unwritten <-chan struct{} // a mark could not be written, which no watch reports
	complete  bool            // every folder is being watched
}

func (d *daemon) watchHome() *homeWatch {
	marks := d.parts.Trust.Marks
	w := &homeWatch{home: d.Home, folders: []string{d.Home, marks.Dir(), filepath.Join(d.Home, "certs")}, unwritten: marks.Unwritten()}
	for _, f := range d.lock {
		if f.outside { // the socket is there too, if the home's path is long
			w.folders = append(w.folders, filepath.Dir(f.Path()))
		}
	}
	if runtime.GOOS == "linux" { // elsewhere, every write to a database would be reported
		w.watcher, _ = folderwatch.New()
	}
	return w
}

// renew watches the folders again, since any of them may have been replaced.
func (w *homeWatch) renew() {
	if w.watcher == nil {
		return
	}
	var errs []error
	target, links := document.FollowLinks(w.home)
	for _, dir := range w.folders {
		// A folder that is missing from the home will be reported there when it is made.
		if err := w.watcher.Add(dir); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(dir) != w.home {
			errs = append(errs, err)
		}
	}
	for _, link := range links {
		errs = append(errs, w.watcher.Add(filepath.Dir(link)))
	}
	for _, path := range append(links, target) {
		for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			errs = append(errs, w.watcher.AddForMoves(dir))
		}
	}
	database, err := os.Lstat(statePath(w.home))
	elsewhere := err == nil && database.Mode()&fs.ModeSymlink != 0
	w.complete = errors.Join(errs...) == nil && !elsewhere
}

// wait returns true when the files should be checked again, and false when ctx ends.
// With retry, that is soon even if nothing changes.
func (w *homeWatch) wait(ctx context.Context, retry bool) bool {
	var changed <-chan string
	every := pollEvery
	if w.complete && !retry {
		changed, every = w.watcher.Names(), pollWatchedEvery
	}
	due := time.NewTimer(every)
	defer due.Stop()
	for gathering := false; ; gathering = true {
		select {
		case <-ctx.Done():
			return false
		case <-due.C:
			return true
		case <-changed:
		case <-w.unwritten:
		}
		if !gathering {
			due.Reset(gatherFor)
		}
	}
}

func (w *homeWatch) close() {
	if w.watcher != nil {
		w.watcher.Close()
	}
}
