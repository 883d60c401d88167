package team

import (
	"context"
	"time"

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
	r, err := c.becomeRunner(ctx)
	if err != nil {
		return err
	}
	defer r.finish(Asleep, nil)
	// Access may have been withdrawn while there was no runner to end.
	if err := m.policy.Allow(r.ctx, id, ""); err != nil {
		return err
	}
	if err := c.takeSlot(r.ctx); err != nil {
		return err
	}
	defer c.leavePool()

	settings, _ := m.policy.Team(id.Team)
	recipe := c.recipe(settings)
	launch := c.launchOf(recipe)
	launch.Options.Interactive = true
	m.mu.Lock()
	c.setState(Opened, nil)
	m.mu.Unlock()
	err = use(r.ctx, InteractiveLaunch{launch, recipe.prompt, r.patience})

	m.mu.Lock()
	defer m.mu.Unlock()
	c.lastActivity = time.Now()
	if r.order.err != nil {
		return r.order.err
	}
	return err
}

// vacate ends an idle conversation's process, and keeps another from starting.
func (m *Manager) vacate(id ID) (*conversation, error) {
	m.mu.Lock()
	c, err := m.conversation(id)
	switch {
	case err != nil:
	case c.state == Opened || c.barred > 0:
		err = problem.New(problem.Conflict, "the conversation with %s is open in another terminal", id.Name()).
			WithHint("leave it there, or end it with \"iris team sleep %s\"", id.Name())
	case c.hasWork() || c.process.Work.unfinished():
		err = problem.New(problem.Conflict, "%s is still working, on a message or on background tasks", id.Name()).
			WithHint("watch it with \"iris chat %s\", or stop it with \"iris team cancel --all %[1]s\"", id.Name())
	}
	if err != nil {
		m.mu.Unlock()
		return nil, err
	}
	c.barred++
	stop := m.stopAll([]*conversation{c}, problem.New(problem.Conflict, "the conversation was opened in Claude's own screen"))
	m.mu.Unlock()
	stop.await(stopTimeout)
	return c, nil
}

// becomeRunner makes the calling goroutine the runner of a conversation that was vacated.
func (c *conversation) becomeRunner(ctx context.Context) (*runner, error) {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	c.barred--
	if !c.m.running {
		return nil, errClosed
	}
	c.setState(Waking, nil)
	return c.newRunner(ctx), nil
}
