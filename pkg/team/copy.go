package team

import (
	"context"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"
)

// Disown prepares a database that is a copy of another, before Open. Processes that
// were running when it was copied belong to the original, and are left alone. Queued
// messages may be delivered by the original, so here they are held until Release.
// With fork, each conversation continues in a branch of its Claude session, because
// the original is still writing to that session.
func Disown(ctx context.Context, tx *sqlx.Tx, fork bool) error {
	_, err := tx.ExecContext(ctx, `DELETE FROM attachments; DELETE FROM processes; UPDATE conversations SET wish = 'stop';
		UPDATE messages SET held = 1 WHERE completed_at = 0 AND status = 'queued'`)
	if err != nil || !fork {
		return err
	}
	var rows []conversationRow
	if err := tx.SelectContext(ctx, &rows, `SELECT caller, team FROM conversations`); err != nil {
		return err
	}
	for _, r := range rows {
		_, err := tx.ExecContext(ctx, `UPDATE conversations SET fork_of = iif(spoken, session_id, fork_of), spoken = 0, session_id = ?
			WHERE caller = ? AND team = ?`, uuid.NewString(), r.Caller, r.Team)
		if err != nil {
			return err
		}
	}
	return nil
}

// Held returns the IDs of the messages that wait for Release.
func (m *Manager) Held() (ids []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, msg := range m.open {
		if msg.held {
			ids = append(ids, id)
		}
	}
	return ids
}

// Release lets the messages that Disown held be delivered.
func (m *Manager) Release() error {
	err := m.write(func(tx *sqlx.Tx) error {
		_, err := tx.Exec(`UPDATE messages SET held = 0 WHERE completed_at = 0 AND held`)
		return err
	})
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, msg := range m.open {
		if msg.held {
			msg.held = false
			msg.conversation.wakeIfWanted()
		}
	}
	return nil
}
