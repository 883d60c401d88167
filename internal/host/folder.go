package host

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
)

// RunInFolder runs a script in a team's folder, on its own host, and returns what
// it printed. It wakes no Claude and opens no door.
// Printing more than limit bytes is a TooLarge error.
func (h *Hosts) RunInFolder(ctx context.Context, name, script string, limit int) ([]byte, error) {
	t := h.Config().Teams[name]
	l, err := h.connect(ctx, name, t)
	if err != nil {
		return nil, err
	}
	defer h.release(l)
	// It takes one of the two sessions for scripts, and never both, so that a process can still be ended.
	for _, slots := range []chan struct{}{l.longScriptSlot, l.scriptSlots} {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	c, err := l.start(ctx, cdScript(t)+" || { echo "+missingFolder+"; exit 1; }\n"+script)
	if err != nil {
		return nil, err
	}
	defer func() { _ = c.Close() }()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	out, readErr := io.ReadAll(io.LimitReader(c.stdout, int64(limit)+1))
	done := make(chan error, 1)
	go func() { done <- c.Wait() }()
	if len(out) > limit {
		return nil, problem.New(problem.TooLarge, "it printed more than %d bytes", limit)
	}
	select {
	case err = <-done:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	switch {
	case bytes.HasPrefix(out, []byte(missingFolder)):
		return nil, problem.Private(problem.Failed, "the folder %s does not exist, or cannot be entered", t.Path).WithHint(`correct its path with "iris config edit"`)
	case err != nil:
		return nil, problem.Private(problem.Failed, "%s", cmp.Or(plain.Cut(strings.TrimSpace(c.Stderr()), 1000, "…"), err.Error()))
	}
	return out, readErr
}
