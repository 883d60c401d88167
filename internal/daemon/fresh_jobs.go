package daemon

import (
	"context"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/pkg/access"
)

// retireFreshJobs ends each fresh job when it has done its work, until ctx ends.
func (d *daemon) retireFreshJobs(ctx context.Context) {
	for ctx.Err() == nil { // the bus drops a reader that falls far behind
		stream, cancel := d.parts.Events.Subscribe(map[events.Type]bool{events.Message: true, events.Conversation: true, events.FollowUp: true})
		for due := true; due; due = awaitJobEvent(ctx, stream) {
			if err := d.parts.RetireFreshJobs(ctx, d.started); err != nil {
				d.log.Warn().Err(err).Msg("a fresh conversation has not been ended yet")
			}
		}
		cancel()
	}
}

// awaitJobEvent reports false if the stream or ctx ends first.
func awaitJobEvent(ctx context.Context, stream <-chan events.Event) bool {
	for {
		select {
		case <-ctx.Done():
			return false
		case e, open := <-stream:
			if !open || access.JobOf(e.Caller) != "" {
				return open
			}
		}
	}
}
