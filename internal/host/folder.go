package host

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/host/project"
	"github.com/iris-teams/iris/internal/host/script"
)

// RunInFolder runs a script in a folder on a team's host, and returns what
// it printed. It wakes no Claude and opens no door.
// Printing more than limit bytes is a TooLarge error.
func (h *Hosts) RunInFolder(ctx context.Context, name, folder, text string, limit int) ([]byte, error) {
	t := h.Config().Teams[name]
	l, err := h.connect(ctx, name, t)
	if err != nil {
		return nil, err
	}
	defer h.disconnectOrKeep(l)
	if err := l.longScripts.take(ctx); err != nil {
		return nil, err
	}
	defer l.longScripts.giveBack()
	c, err := l.start(ctx, lasting, script.Enter(t, folder)+text)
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
	case bytes.HasPrefix(out, []byte(script.MissingFolder)):
		return nil, problem.Private(problem.Failed, "the folder %s does not exist, or cannot be entered", folder).WithHint(`correct its path with "iris config edit"`)
	case err != nil:
		return nil, problem.Private(problem.Failed, "%s", cmp.Or(plain.Cut(strings.TrimSpace(c.Stderr()), 1000, "…"), err.Error()))
	}
	return out, readErr
}

// IfAwake returns a Runner of short scripts that uses a team's link, and fails if it has none.
func (h *Hosts) IfAwake(name string) project.Runner {
	return func(ctx context.Context, text string, limit int) (string, error) {
		l := h.linkOf(name)
		if l == nil {
			return "", errors.New("the team is asleep")
		}
		return l.runForOutput(ctx, text, limit)
	}
}

func (h *Hosts) project(name, folder string, run project.Runner) project.Folder {
	return project.Folder{Team: name, Path: folder, Run: run, Config: h.Config(), OwnFiles: h.OwnFiles, Log: h.Log}
}

// Inside is project.Folder.Inside, for a folder on an awake team's host.
func (h *Hosts) Inside(ctx context.Context, name, folder, path string) bool {
	return h.project(name, folder, h.IfAwake(name)).Inside(ctx, path)
}

// Judge is project.Folder.Judge, for a folder on an awake team's host.
func (h *Hosts) Judge(ctx context.Context, name, folder, cwd, path string) project.Verdict {
	return h.project(name, folder, h.IfAwake(name)).Judge(ctx, cwd, path)
}

// Peek is project.Folder.Peek, for a folder on a team's host. It connects if need be.
func (h *Hosts) Peek(ctx context.Context, name, folder, path string, limit int) project.Existing {
	run := func(ctx context.Context, text string, limit int) (string, error) {
		out, err := h.RunInFolder(ctx, name, folder, text, limit)
		return string(out), err
	}
	return h.project(name, folder, run).Peek(ctx, path, limit)
}
