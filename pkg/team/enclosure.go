package team

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

// Enclosure is what Claude is given with a message's text. It is not stored.
type Enclosure struct {
	Note   string // follows the text
	Images []claude.Image
}

// Answering returns the ID of the message that the process with that binding is
// working on, or "".
func (m *Manager) Answering(binding string) string {
	msg := m.messageOf(binding)
	if msg == nil {
		return ""
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if w := &msg.conversation.process.Work; !w.open() || w.Message.ID != msg.id {
		return ""
	}
	return msg.id
}

// enclose asks the Policy for a message's files. It gives up if the message is
// cancelled or the process ends.
func (conn *connection) enclose(ctx context.Context, msg *message) (Enclosure, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(msg.cancelled, cancel)()
	defer context.AfterFunc(conn.alive, cancel)()
	e, err := conn.c.m.policy.Enclose(ctx, conn.c.id, msg.id)
	if temporary(err) {
		// The connection failed, and the process shares it. Wait for the process to be
		// found lost.
		select {
		case <-ctx.Done():
		case <-time.After(storeRetry):
		}
	}
	return e, err
}

// after returns a message's text as Claude gets it.
func (e Enclosure) after(text string) string {
	if e.Note == "" {
		return text
	}
	return text + "\n\n" + e.Note
}
