package team

import (
	"context"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/claude"
)

// A background task may cause turns for hours, so these limit what one message keeps
// of them.
const (
	maxFollowUps     = 50 // the latest
	maxFollowUpBytes = 128 << 10
	maxStepsBytes    = 8 << 20 // a message of this size takes no more steps
)

// FollowUp is something that came of a message's background tasks after its
// reply. One of Text, Err and Notice is set.
type FollowUp struct {
	At     time.Time
	Text   string // what Claude said in a turn that a task set off
	Err    error  // why such a turn failed
	Notice string // that a task was stopped, and why
}

func followUpOf(teamName string, r *claude.Result) FollowUp {
	if r.IsError {
		return FollowUp{At: time.Now(), Err: turnError(teamName, r)}
	}
	return FollowUp{At: time.Now(), Text: clip(r.Text, maxFollowUpBytes)}
}

// owned is something that belongs to the message with that ID.
type owned[T any] struct {
	messageID string
	value     T
}

// storeFollowUp does nothing for a message that has been deleted.
func (c *conversation) storeFollowUp(tx *sqlx.Tx, messageID string, f FollowUp) error {
	cause, public := describe(f.Err)
	_, err := tx.Exec(`INSERT INTO follow_ups (message_id, at, text, notice, error, public_error, hint)
		SELECT id, ?, ?, ?, ?, ?, ? FROM messages WHERE id = ?`, f.At.UnixMilli(), f.Text, f.Notice, cause, public, problem.Hint(f.Err), messageID)
	if err != nil {
		return err
	}
	var dropped []int
	err = tx.Select(&dropped, `DELETE FROM follow_ups WHERE seq IN
		(SELECT seq FROM follow_ups WHERE message_id = ? ORDER BY seq DESC LIMIT -1 OFFSET ?) RETURNING length(CAST(text AS BLOB))`, messageID, maxFollowUps)
	if err != nil {
		return err
	}
	size := len(f.Text) + entryOverhead
	for _, n := range dropped {
		size -= n + entryOverhead
	}
	return c.grow(tx, messageID, size)
}

// storeLateStep adds a step of a follow-up to its message's transcript.
func (c *conversation) storeLateStep(tx *sqlx.Tx, messageID string, e Entry) error {
	res, err := tx.Exec(`INSERT INTO transcript (message_id, at, type, tool, content, follow_up)
		SELECT id, ?, ?, ?, ?, 1 FROM messages WHERE id = ? AND bytes < ?`,
		e.At.UnixMilli(), e.Type, e.Tool, e.Content, messageID, maxStepsBytes)
	if err != nil {
		return err
	}
	if n, err := res.RowsAffected(); err != nil || n == 0 {
		return err
	}
	return c.grow(tx, messageID, len(e.Content)+entryOverhead)
}

func (c *conversation) grow(tx *sqlx.Tx, messageID string, size int) error {
	if _, err := tx.Exec(`UPDATE messages SET bytes = bytes + ? WHERE id = ?`, size, messageID); err != nil {
		return err
	}
	return c.trim(tx, size)
}

func (m *Manager) followUpsOf(ctx context.Context, messageID string) (list []FollowUp, err error) {
	var rows []struct {
		At                        int64
		Text, Notice, Error, Hint string
		PublicError               string `db:"public_error"`
	}
	err = m.db.SelectContext(ctx, &rows, `SELECT at, text, notice, error, public_error, hint FROM follow_ups WHERE message_id = ? ORDER BY seq`, messageID)
	for _, r := range rows {
		list = append(list, FollowUp{At: time.UnixMilli(r.At), Text: r.Text, Notice: r.Notice, Err: storedError(r.Error, r.PublicError, r.Hint)})
	}
	return list, err
}
