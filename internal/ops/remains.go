package ops

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/files"
)

// Deleted messages leave remains: their files, here and on hosts, and their text in the
// unused parts of iris.db.

// sweepTimeout is how long deleting messages waits for hosts to delete their files.
const sweepTimeout = 10 * time.Second

// EraseRemains follows a caller's deletion of messages. It contacts the hosts of the
// given teams, and returns a warning for each place that still has files.
func (p *Parts) EraseRemains(ctx context.Context, call *gate.Call, teams map[string]config.Team) (warnings []string, err error) {
	leftovers, sweepErr := p.sweep(ctx, teams)
	if !call.IsOperator() {
		// A team learns no host or path. Nor can it hold up the database: upkeep scrubs that.
		for _, l := range leftovers {
			if _, involved := teams[l.Team]; involved {
				warnings = append(warnings, "a host of "+l.Team+" still has files of deleted messages")
			}
		}
		return slices.Compact(warnings), sweepErr
	}
	if err := errors.Join(sweepErr, scrubError(store.Scrub(ctx, p.DB))); err != nil {
		return nil, err
	}
	for _, l := range leftovers {
		warnings = append(warnings, describeLeftover(l))
		if l.Abandoned {
			p.logLeftover(l)
			_ = p.Files.HandOver(ctx, l) // or else it is named again
		}
	}
	return warnings, nil
}

// EraseRemainsUnasked is EraseRemains for upkeep. Nobody reads its result, so a host
// that a team has left stays on record for the operator's next deletion to name.
func (p *Parts) EraseRemainsUnasked(ctx context.Context) error {
	leftovers, err := p.sweep(ctx, p.Config().Teams)
	for _, l := range leftovers {
		p.logLeftover(l)
	}
	return errors.Join(err, scrubError(store.ScrubIfNeeded(ctx, p.DB)))
}

// sweep deletes what belonged to deleted messages and conversations. A step that
// fails does not keep the others from running.
func (p *Parts) sweep(ctx context.Context, teams map[string]config.Team) ([]files.Leftover, error) {
	hereErr := errors.Join(p.Files.Sweep(ctx), p.Allowances.DeleteUnused(ctx))
	ctx, cancel := context.WithTimeout(ctx, sweepTimeout)
	defer cancel()
	leftovers, err := p.Files.SweepHosts(ctx, teams)
	if err = errors.Join(hereErr, err); err != nil {
		return leftovers, problem.Private(problem.Unavailable, "the messages are deleted, but not all of their files: %w", err).
			Saying("the messages are deleted, but not all of their files").WithHint("check the free space and the permissions of the iris home; iris tries again every hour")
	}
	return leftovers, nil
}

func scrubError(err error) error {
	if err == nil {
		return nil
	}
	const what = "the messages are deleted, but their text is still readable in iris.db"
	return problem.Private(problem.Unavailable, what+": %w", err).Saying(what).
		WithHint("close any program that has it open, and leave room for two copies of it; iris tries again every hour")
}

// logLeftover keeps the host and the path out of the line's message, which a remote
// team may read.
func (p *Parts) logLeftover(l files.Leftover) {
	p.Files.Log.Warn().Str("team", l.Team).Str("host", l.Host).Str("path", l.Path).Msg("a host still has files of deleted messages")
}

func describeLeftover(l files.Leftover) string {
	where := l.Path + textIf(l.Host != "", " (on "+l.Host+")")
	if l.Abandoned {
		return fmt.Sprintf("a former host of %s still has files of deleted messages in %s; iris will not remove them, so delete that folder yourself", l.Team, where)
	}
	return fmt.Sprintf("the host of %s still has files of deleted messages in %s; iris tries again every hour", l.Team, where)
}
