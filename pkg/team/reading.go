package team

import (
	"context"

	"github.com/google/uuid"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

// MayRead reports whether the permission rules of a conversation's Claude let it read
// a file of its project, which is given by an absolute path.
func (m *Manager) MayRead(ctx context.Context, id ID, file string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, m.policy.Limits().ResponseTimeout)
	defer cancel()
	m.mu.Lock()
	c := m.conversations[id]
	opened := c != nil && c.state == Opened
	var conn *connection
	if c != nil {
		conn = c.process.conn
	}
	m.mu.Unlock()
	switch {
	case opened:
		return c.askSecondClaude(ctx, file)
	case conn == nil:
		return false, problem.New(problem.Conflict, "iris is not attached to the Claude of %s; try again", id.Team)
	}
	return conn.claude.MayRead(ctx, file)
}

// askSecondClaude is MayRead for a Claude that shows its own screen, and so takes no
// requests. One with the same settings is started to answer in its place.
func (c *conversation) askSecondClaude(ctx context.Context, file string) (bool, error) {
	settings, _ := c.m.policy.Team(c.id.Team)
	recipe := c.recipe(settings)
	options := recipe.options
	options.SessionID = uuid.NewString()
	second, err := c.m.host.Start(ctx, Launch{Binding: c.newBinding(recipe.folder), Options: options})
	if err != nil {
		return false, err
	}
	client := Listen(second, claude.Handlers{})
	defer func() {
		stopping, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
		defer cancel()
		client.Close()
		second.Stop(stopping)
	}()
	return client.MayRead(ctx, file)
}
