package host

import (
	"context"

	"github.com/iris-teams/iris/internal/host/script"
)

// How many scripts run on a link at once, beside its processes. More wait their turn. A
// script that ends a process counts as neither kind, so it waits for no other.
const (
	maxLongScripts  = 8 // those that may take minutes, such as a file or a diff
	maxShortScripts = 4
	maxJobScripts   = 16 // those that make or remove a job, and may take an hour
)

// turns admits as many users at a time as its capacity.
type turns chan struct{}

func (t turns) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turns) giveBack() { <-t }

// runScript runs a short script beside the link's processes, and returns its output.
func (l *link) runScript(ctx context.Context, text string) (string, error) {
	return l.runForOutput(ctx, text, script.MaxOutput)
}

// runForOutput is runScript with another limit on the output.
func (l *link) runForOutput(ctx context.Context, text string, limit int) (string, error) {
	if err := l.shortScripts.take(ctx); err != nil {
		return "", err
	}
	defer l.shortScripts.giveBack()
	return runOn(ctx, l, text, limit)
}

// whyFailed returns a script's error, or the end of ctx or of the link if that is behind it.
func (l *link) whyFailed(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case l.Err() != nil:
		return &lostError{"the connection was lost: " + l.Err().Error(), "check the host and the network"}
	}
	return err
}
