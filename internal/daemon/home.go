package daemon

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/logs"
)

// home is an iris home that this process has locked, with its log open.
type home struct {
	Options
	offline  bool // standing in for the daemon for one command, with no listener and no process
	started  time.Time
	lock     homeLock
	events   *events.Bus
	log      zerolog.Logger
	logFile  io.Closer
	cleanups []func() // run in reverse by close
}

// acquire takes the home's lock, so that there is one daemon to a home. close must
// follow.
func acquire(ctx context.Context, o Options, offline bool) (*home, error) {
	if err := makeHome(o.Home); err != nil {
		return nil, err
	}
	locked, err := lock(ctx, o.Home)
	if err != nil {
		return nil, err
	}
	if err := RefuseTeams(ctx, o.Home); err != nil {
		locked.unlock()
		return nil, err
	}
	bus := &events.Bus{}
	log, logFile := logs.Open(o.Home, bus, o.Console)
	return &home{
		Options: o, offline: offline, started: time.Now(), lock: locked, events: bus, log: log, logFile: logFile,
		cleanups: []func(){locked.unlock, func() { _ = logFile.Close() }},
	}, nil
}

func makeHome(home string) error {
	if err := os.MkdirAll(filepath.Dir(logs.Path(home)), 0o700); err != nil {
		return homeError(home, err)
	}
	if info, err := os.Stat(home); err != nil || (info.Mode().Perm() != 0o700 && runtime.GOOS != "windows") {
		if err = errors.Join(err, os.Chmod(home, 0o700)); err != nil {
			return homeError(home, err)
		}
	}
	return nil
}

// logCrashes sends the report of a panic to logs/crash.log, since nobody reads the
// stderr of a detached daemon.
func (h *home) logCrashes() {
	path := filepath.Join(filepath.Dir(logs.Path(h.Home)), "crash.log")
	if f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err == nil {
		_ = debug.SetCrashOutput(f, debug.CrashOptions{})
		_ = f.Close()
	}
}

func (h *home) onClose(f func()) { h.cleanups = append(h.cleanups, f) }

func (h *home) close() {
	for _, cleanup := range slices.Backward(h.cleanups) {
		cleanup()
	}
}

func homeError(home string, err error) error {
	return problem.Private(problem.Unavailable, "cannot use the iris home: %w", err).
		WithHint("check that %s is yours, writable and has free space, or set IRIS_HOME", home)
}
