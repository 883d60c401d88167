package team

import (
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
)

// InteractiveLaunch is a conversation that has been handed over to a person.
type InteractiveLaunch struct {
	Launch        // for a Claude that shows its own screen
	Prompt string // to append to its system prompt
	// StopContext bounds how long stopping that Claude may wait for its host.
	StopContext context.Context
}

// HandOver ends the conversation's own process, and lets use run a Claude on the
// same session for a person to type into. Until use returns, the conversation is
// Opened and its messages stay queued. The context of use ends with ctx, and with
// whatever would end a process, such as Kill; use must then stop its Claude.
// HandOver returns the error of use, or else why the Manager ended it.
func (m *Manager) HandOver(ctx context.Context, id ID, use func(context.Context, InteractiveLaunch) error) error {
	// A wake proves that Claude starts, and finds out whether the session exists.
	if _, _, err := m.Wake(ctx, id, ID{}); err != nil {
		return err
	}
	c, err := m.vacate(id)
	if err != nil {
		return err
	}
	ctx, r, err := c.beginHandOver(ctx)
	if err != nil {
		return err
	}
	defer m.runners.Done()
	defer c.finishRunner(r, nil)
	// Access may have been withdrawn while there was no runner to end.
	if err := m.policy.Allow(ctx, id, ""); err != nil {
		return err
	}
	if err := c.takeSlot(ctx); err != nil {
		return err
	}
	defer c.leavePool()

	settings, _ := m.policy.Team(id.Team)
	spec := c.launchSpec(settings)
	m.mu.Lock()
	c.chooseSession(&spec.Options)
	spec.Options.Interactive = true
	c.setState(Opened, nil)
	m.mu.Unlock()
	err = use(ctx, InteractiveLaunch{Launch{Binding: Binding{uuid.NewString(), id, m.policy.Folder(id)}, Options: spec.Options}, spec.Prompt, r.stopCtx})

	m.mu.Lock()
	defer m.mu.Unlock()
	c.lastActivity = time.Now()
	if e := stopReasonOf(ctx); e != nil {
		return e.err
	}
	return err
}

// vacate ends an idle conversation's process, and keeps another from starting.
func (m *Manager) vacate(id ID) (*conversation, error) {
	m.mu.Lock()
	c, err := m.conversation(id)
	switch {
	case err != nil:
	case c.state == Opened || c.noRunner > 0:
		err = problem.New(problem.Conflict, "the conversation with %s is open in another terminal", id.Team).
			WithHint("leave it there, or end it with \"iris team sleep %s\"", id.Team)
	case c.hasWork() || c.work.unfinished():
		err = problem.New(problem.Conflict, "%s is still working, on a message or on background tasks", id.Team).
			WithHint("watch it with \"iris chat %s\", or stop it with \"iris team cancel --all %[1]s\"", id.Team)
	}
	if err != nil {
		m.mu.Unlock()
		return nil, err
	}
	c.noRunner++
	m.endAll([]*conversation{c}, problem.New(problem.Conflict, "the conversation was opened in Claude's own screen"), stopTimeout)
	return c, nil
}

// beginHandOver makes the calling goroutine the conversation's runner.
func (c *conversation) beginHandOver(ctx context.Context) (context.Context, *runner, error) {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if c.noRunner--; !c.m.running {
		return nil, nil, errClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	r := &runner{cancel: cancel, done: make(chan struct{})}
	r.stopCtx, r.giveUp = context.WithCancel(context.Background())
	c.runner = r
	c.setState(Waking, nil)
	c.m.runners.Add(1)
	return ctx, r, nil
}
