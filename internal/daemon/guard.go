package daemon

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/iris-teams/iris/internal/base/folderwatch"
	"github.com/iris-teams/iris/internal/base/problem"
)

// restoreTimeout is how long a daemon whose home has gone waits for the backup that
// is taking its place.
const restoreTimeout = 5 * time.Second

// guardFiles puts back the lock, the socket, the marks in withdrawn/ and the
// irreplaceable files if they go missing. It returns nil when ctx ends.
//
// It returns an error for a loss that it can't repair, and the daemon then stops.
// A daemon that the command line can't reach, or that can't remember a withdrawal,
// must not keep doors open.
func (d *daemon) guardFiles(ctx context.Context, socket *localSocket) error {
	marks := d.parts.Trust.Marks
	copies := fileCopies{}
	for {
		watch := folderwatch.Start(d.guardedPaths()...) // before looking, so that no change falls between the two
		lockBusy, err := d.checkFiles(socket)
		if err != nil {
			watch.Close()
			return problem.Private(problem.Unavailable, "the daemon has lost its files, and has closed every door: %w", err).
				WithHint("once the home is whole again, run \"iris daemon start\"")
		}
		err = errors.Join(marks.Repair(), copies.sync(d.Home))
		d.setFailure("files_lost", "", err)
		if lockBusy || err != nil {
			watch.Close() // to try again soon, even if nothing changes
		}
		if !watch.Wait(ctx, marks.Unwritten()) {
			return nil
		}
	}
}

// guardedPaths returns the folders that hold the guarded files, and iris.db, which
// may be a link to another place.
func (d *daemon) guardedPaths() []string {
	paths := []string{d.Home, d.parts.Trust.Marks.Dir(), filepath.Join(d.Home, "certs"), statePath(d.Home)}
	for _, f := range d.lock {
		if f.outside { // the socket is there too, if the home's path is long
			paths = append(paths, filepath.Dir(f.Path()))
		}
	}
	return paths
}

// checkFiles makes sure of iris.db, the lock and the socket. A command may hold a
// new lock file for a moment, so a busy one is reported and not an error.
func (d *daemon) checkFiles(socket *localSocket) (lockBusy bool, err error) {
	if path := statePath(d.Home); !sameFile(d.storage.dbFile, path) {
		// A new connection would write this daemon's state into some other database.
		_ = d.storage.db.Close()
		return false, problem.Private(problem.Unavailable, "%s was deleted or replaced", path)
	}
	busy, err := d.lock.hold()
	if err != nil {
		return false, err
	}
	return busy != "", socket.open()
}

// recordLoss runs as the daemon stops for having lost its files. A backup may have
// taken the home's place, so it writes the withdrawals in force there, and logs
// the reason there too.
func (d *daemon) recordLoss(why error) {
	marks := d.parts.Trust.Marks
	for deadline := time.Now().Add(restoreTimeout); marks.Repair() != nil && time.Now().Before(deadline); {
		time.Sleep(retryEvery)
	}
	if _, err := os.Stat(d.Home); err == nil {
		_ = d.logFile.Close() // the next line opens the file that is there now
	}
	d.log.Error().Err(why).Msg("daemon lost its files")
}
