package daemon

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/team"
)

// setAsideSeparator joins a caller's name to the time at which its conversation was set
// aside. No team's name has it, so nobody can call under the result.
const setAsideSeparator = "@"

// finishMoves gives a fresh start to each team that is now on another host. If
// that fails, the team can neither call nor be woken, and upkeep tries again. The
// caller holds cfg.reloading, or is the only goroutine.
func (d *daemon) finishMoves(ctx context.Context) {
	places := d.parts.Trust.Places
	defer places.Due.Store(false) // only at the end, so that until then a call waits in refresh
	failures := places.Save()
	for _, name := range places.Moving() {
		failures = errors.Join(failures, d.finishMove(ctx, name))
	}
	d.setFailure("move_unsettled", "", failures)
}

func (d *daemon) retryMoves(ctx context.Context) {
	d.cfg.reloading.Lock()
	defer d.cfg.reloading.Unlock()
	d.finishMoves(ctx)
}

func (d *daemon) finishMove(ctx context.Context, name string) error {
	parts, t := d.parts, d.parts.Config().Teams[name]
	involved := func(id team.ID) bool {
		return id.Job() == "" && !strings.Contains(id.Caller, setAsideSeparator) && (id.Team == name || ops.WorkingFor(name)(id))
	}
	if err := parts.LeaveJobs(name); err != nil {
		return err
	}
	suffix := setAsideSeparator + time.Now().UTC().Format("2006-01-02T15:04:05.000Z")
	if err := parts.Teams.SetAside(involved, suffix, trust.MovedError(name)); err != nil {
		return err
	}
	if err := parts.Files.LeaveHost(ctx, name); err != nil {
		return err
	}
	parts.Upstreams.Disconnect(name)
	if err := parts.Trust.Places.FinishMove(ctx, name, t); err != nil {
		return err
	}
	d.log.Info().Str("team", name).Msg("team moved, and starts afresh")
	d.reporter.record(ctx, "team_moved", name, "its conversations are set aside under callers that end in "+suffix)
	return nil
}
