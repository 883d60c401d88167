package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

const lockTimeout = 15 * time.Second

// ErrRunning is the refusal to be a home's second daemon.
var ErrRunning = problem.New(problem.Conflict, "a daemon is already running for this iris home").WithHint("stop it with \"iris daemon stop\"")

// homeLock allows one daemon to a home. It locks a file in the home, and where
// it can a second one outside it. The second is what tells a command that a
// daemon still has doors open after the home was replaced by a backup.
type homeLock []*lockFile

type lockFile struct {
	*flock.Flock
	outside bool
	locked  fs.FileInfo // the file that is locked, or nil
}

func lockOf(home string) *flock.Flock { return flock.New(filepath.Join(home, "iris.lock")) }

// lock takes the home's lock. It returns ErrRunning if a daemon answers. It waits
// for a holder that does not answer: a daemon that is starting or stopping, one
// that has lost its socket, or an offline command.
func lock(ctx context.Context, home string) (homeLock, error) {
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	client := apiclient.New(home)
	defer client.HTTP.CloseIdleConnections()
	for {
		l := homeLock{{Flock: lockOf(home)}}
		if path, err := wire.OutsidePath(home, ".lock"); err == nil {
			l = append(l, &lockFile{Flock: flock.New(path), outside: true})
		}
		busy, err := l.hold()
		if busy == "" && err == nil {
			return l, nil
		}
		l.unlock()
		switch {
		case err != nil:
			return nil, homeError(home, err)
		case client.Ping(ctx) == nil:
			return nil, ErrRunning
		case ctx.Err() != nil:
			return nil, problem.Private(problem.Unavailable, "another iris holds %s, and does not answer", busy).
				WithHint("end that process, then try again")
		}
		time.Sleep(retryEvery)
	}
}

// hold locks each file that it does not hold yet, or that has been deleted or
// replaced since it was locked. If another process holds one, it returns that
// one's path.
func (l homeLock) hold() (busy string, err error) {
	for _, f := range l {
		if f.locked != nil && sameFile(f.locked, f.Path()) {
			continue
		}
		f.locked = nil
		_ = f.Unlock()
		switch locked, err := f.TryLock(); {
		case err != nil && f.outside: // iris must work without a temporary folder
		case err != nil:
			return "", err
		case !locked:
			return f.Path(), nil
		default:
			f.locked, _ = f.Stat()
		}
	}
	return "", nil
}

func (l homeLock) unlock() {
	for _, f := range slices.Backward(l) {
		if f.outside && f.locked != nil && sameFile(f.locked, f.Path()) {
			_ = os.Remove(f.Path())
		}
		_ = f.Unlock()
	}
}

// sameFile reports whether path still leads to the file. It says yes when it
// can't tell, so that a passing fault of the disk is not taken for a loss.
func sameFile(file fs.FileInfo, path string) bool {
	now, err := os.Stat(path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	return os.SameFile(file, now)
}

// AwaitStable returns once the home has either no daemon or one that answers.
func AwaitStable(ctx context.Context, home string) error {
	if _, err := os.Stat(home); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	l, err := lock(ctx, home)
	l.unlock()
	if errors.Is(err, ErrRunning) {
		return nil
	}
	return err
}

// AwaitExit returns once the daemon that was asked to stop has let go of its home.
func AwaitExit(ctx context.Context, home string) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	l := lockOf(home)
	if _, err := l.TryLockContext(ctx, retryEvery); errors.Is(err, context.DeadlineExceeded) {
		return problem.New(problem.Unavailable, "the daemon is still running after %s", startTimeout).WithHint("see \"iris logs\"")
	} else if err != nil {
		return err
	}
	return l.Unlock()
}
