package team

import (
	"context"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Witness counts the commits of what has happened, so that a database which has gone back
// in time can be told, and disowned.
type Witness interface {
	// Count is part of each such transaction. committed is called once that is on disk,
	// and before Claude is given a message that it marks as running.
	Count(tx *sqlx.Tx) (committed func(), err error)
}

// Disown prepares a database that is a copy or a backup of another, before Open. The
// original may have carried on since. So no process is attached to, no running message is
// sent again, and queued messages are held until Release. With fork, each conversation
// continues in a branch of its Claude session, because the original's Claude may still be
// writing to that session.
func Disown(ctx context.Context, tx *sqlx.Tx, fork bool) error {
	_, err := tx.ExecContext(ctx, `DELETE FROM attachments; UPDATE conversations SET wish = 'stop';
		UPDATE messages SET held = 1 WHERE completed_at = 0`)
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

var errRepeated = problem.New(problem.Failed, "Claude's own history shows that it has had this message before, so iris's home has been restored "+
	"from a backup; the message was not run again, and its reply is not in that backup").WithHint("ask the team what came of it")

// holdInherited is for a database that has gone back in time unnoticed, with its Witness,
// until a Claude knew one of its queued messages. It holds the others that were queued for that
// team. A host's word is not taken for other teams.
func (m *Manager) holdInherited(team string) {
	var held []*message
	m.mu.Lock()
	for _, c := range m.conversations {
		for _, msg := range c.queue {
			if c.id.Team == team && msg.inherited && !m.released {
				msg.held = true
				held = append(held, msg)
			}
		}
	}
	m.mu.Unlock()
	m.writeOrLog(func(tx *sqlx.Tx) error {
		for _, msg := range held {
			if _, err := tx.Exec(`UPDATE messages SET held = 1 WHERE seq = ?`, msg.seq); err != nil {
				return err
			}
		}
		return nil
	})
}

// Held returns the IDs of the messages that wait for Release, by conversation.
func (m *Manager) Held() map[ID][]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	held := map[ID][]string{}
	for id, msg := range m.open {
		if msg.held {
			held[msg.conversation.id] = append(held[msg.conversation.id], id)
		}
	}
	return held
}

// HeldIn returns how many of a conversation's messages wait for Release.
func (m *Manager) HeldIn(id ID) (held int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.conversations[id]; c != nil {
		for _, msg := range c.queue {
			if !msg.held {
				break // the held ones are the oldest
			}
			held++
		}
	}
	return held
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
	m.released = true
	for _, msg := range m.open {
		if msg.held {
			msg.held = false
			msg.conversation.wakeIfWanted()
		}
	}
	return nil
}
