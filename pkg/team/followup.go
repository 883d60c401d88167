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
)

// FollowUp is something that came of a message's background tasks after its
// reply. One of Text, Err and Notice is set.
type FollowUp struct {
	At     time.Time
	Text   string // what Claude said in a turn that a task set off
	Err    error  // why such a turn failed
	Notice string // that a task was stopped, and why

	DroppedBefore int // how many earlier ones are no longer kept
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
	_, err := tx.Exec(`INSERT INTO follow_ups (message_id, at, text, notice, error, public_error, hint, dropped_before)
		SELECT id, ?, ?, ?, ?, ?, ?, ? FROM messages WHERE id = ?`,
		f.At.UnixMilli(), f.Text, f.Notice, cause, public, problem.Hint(f.Err), f.DroppedBefore, messageID)
	if err != nil {
		return err
	}
	var dropped []extent
	err = tx.Select(&dropped, `DELETE FROM follow_ups WHERE seq IN (SELECT seq FROM follow_ups WHERE message_id = ? ORDER BY seq DESC LIMIT -1 OFFSET ?)
		RETURNING octet_length(text) AS bytes, dropped_before + 1 AS dropped`, messageID, maxFollowUps)
	if err != nil {
		return err
	}
	size := len(f.Text) + entryOverhead
	for _, d := range dropped {
		size -= d.Bytes + entryOverhead
		_, err := tx.Exec(`UPDATE follow_ups SET dropped_before = dropped_before + ?
			WHERE seq = (SELECT min(seq) FROM follow_ups WHERE message_id = ?)`, d.Dropped, messageID)
		if err != nil {
			return err
		}
	}
	return c.grow(tx, messageID, size)
}

// grow counts bytes that were added to what is stored of a message, or taken from it.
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
		DroppedBefore             int    `db:"dropped_before"`
	}
	err = m.db.SelectContext(ctx, &rows, `SELECT at, text, notice, error, public_error, hint, dropped_before FROM follow_ups WHERE message_id = ? ORDER BY seq`, messageID)
	for _, r := range rows {
		list = append(list, FollowUp{
			At: time.UnixMilli(r.At), Text: r.Text, Notice: r.Notice, Err: storedError(r.Error, r.PublicError, r.Hint), DroppedBefore: r.DroppedBefore,
		})
	}
	return list, err
}
