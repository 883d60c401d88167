package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
)

// minProgress is how many bytes a transfer must move in each responseTimeout, so
// that a host can't keep one open for ever by trickling.
const minProgress = 32 << 10

// Transfer is a script that moves a file, on a channel of its own. Claude's
// channels share the connection, and are not held up by it.
type Transfer struct {
	Stdin  io.WriteCloser
	Stdout io.Reader

	control control
	ctx     context.Context
	exit    <-chan error
	moved   atomic.Int64
}

// Transfer runs a script on a team's host for as long as use takes. Several run side by
// side. The error is Temporary only if the host could not be reached.
func (h *Hosts) Transfer(ctx context.Context, name string, t config.Team, script string, use func(*Transfer) error) error {
	settings := h.Config().Settings
	connecting, cancel := context.WithTimeout(ctx, settings.SpawnTimeout.D())
	defer cancel()
	l, err := h.connect(connecting, name, t)
	if err != nil {
		return err
	}
	defer h.disconnectOrKeep(l)
	if err := l.longScripts.take(ctx); err != nil {
		return err
	}
	defer l.longScripts.giveBack()

	ctx, stop := context.WithCancelCause(ctx)
	c := &Transfer{ctx: ctx}
	var watching sync.WaitGroup
	watching.Go(func() { c.watch(settings.ResponseTimeout.D(), stop) })
	defer watching.Wait()
	defer stop(nil)
	cmd, err := l.start(ctx, lasting, script)
	if err == nil {
		c.Stdin = cmd.stdin
		c.Stdout = cmd.stdout
		c.control = cmd.control
		exit := make(chan error, 1)
		c.exit = exit
		go func() { exit <- cmd.Wait(); close(exit) }() // it ends at Close
		context.AfterFunc(ctx, func() { _ = cmd.Close() })
		err = use(c)
	} else {
		err = &notStartedError{err.Error(), problem.Hint(err)}
	}
	return l.whyFailed(ctx, err)
}

// notStartedError has the words of a script's failure to start. It is not Temporary, so
// that a host which refuses sessions is not asked again and again.
type notStartedError struct{ cause, hint string }

func (e *notStartedError) Error() string { return e.cause }
func (e *notStartedError) Hint() string  { return e.hint }

// watch stops a transfer that has stalled.
func (c *Transfer) watch(period time.Duration, stop context.CancelCauseFunc) {
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-time.After(period):
		}
		if c.moved.Swap(0) < minProgress {
			stop(fmt.Errorf("the transfer stalled for %s, which is settings.responseTimeout", period))
		}
	}
}

// Counting returns a reader whose bytes count as the transfer's progress.
func (c *Transfer) Counting(r io.Reader) io.Reader { return countingReader{r, &c.moved} }

type countingReader struct {
	r     io.Reader
	total *atomic.Int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.total.Add(int64(n))
	return n, err
}

// Wait returns how the script ended, the first time that it is called.
func (c *Transfer) Wait() error {
	select {
	case err := <-c.exit:
		return err
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}

// Failure returns the script's error output as an error, once it has had a moment to
// end.
func (c *Transfer) Failure() error {
	select {
	case <-c.exit: //nolint:errcheck // its words say more than its status
	case <-c.ctx.Done():
	case <-time.After(2 * time.Second):
	}
	words := plain.Cut(strings.Join(strings.Fields(c.control.Stderr()), " "), 500, "…")
	return errors.New(cmp.Or(words, "its folder is missing, or its shell gave no reason"))
}
