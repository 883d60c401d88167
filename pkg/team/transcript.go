package team

import (
	"context"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/plain"
)

const (
	// A conversation keeps its latest messages up to this size, so that no team
	// can fill the disk.
	maxKeptBytes    = 64 << 20
	trimEvery       = maxKeptBytes / 8
	messageOverhead = 1 << 10
	maxReportBytes  = 2 << 20
)

func clip(s string, limit int) string { return plain.Cut(s, limit, " [cut]") }

// newestFirst gives each message of a conversation with the size of those after it.
const newestFirst = `SELECT seq, sum(bytes) OVER (ORDER BY seq DESC) - bytes AS newer FROM messages WHERE caller = ?1 AND team = ?2 ORDER BY seq DESC`

// trim counts bytes that were stored, and now and then drops the oldest
// messages. Commits, which are serial, are all that touch c.commits.untrimmed.
func (c *conversation) trim(tx *sqlx.Tx, stored int) error {
	if c.commits.untrimmed += stored; c.commits.untrimmed < trimEvery {
		return nil
	}
	c.commits.untrimmed = 0
	_, err := deleteMessages(tx, `completed_at > 0 AND seq IN (SELECT seq FROM (`+newestFirst+`) WHERE newer > ?3)`,
		c.id.Caller, c.id.Team, maxKeptBytes)
	return err
}

// Report returns a conversation's latest messages, oldest first, with their
// transcripts, and how many it has stored in all. Large ones make it fewer than limit.
func (m *Manager) Report(ctx context.Context, id ID, limit int) (list []Message, total int, err error) {
	var rows []messageRow
	err = m.db.SelectContext(ctx, &rows,
		`SELECT * FROM messages WHERE seq IN (SELECT seq FROM (`+newestFirst+` LIMIT ?4) WHERE newer <= ?3) ORDER BY seq DESC`,
		id.Caller, id.Team, maxReportBytes, limit)
	if err == nil {
		err = m.db.GetContext(ctx, &total, `SELECT count(*) FROM messages WHERE caller = ? AND team = ?`, id.Caller, id.Team)
	}
	if err != nil {
		return nil, 0, storageError(err)
	}
	for _, row := range slices.Backward(rows) {
		msg := row.message()
		if msg.Transcript, err = m.transcriptOf(ctx, id, msg.ID); err == nil {
			msg.FollowUps, err = m.followUpsOf(ctx, msg.ID)
		}
		if err != nil {
			return nil, 0, storageError(err)
		}
		list = append(list, msg)
	}
	return list, total, nil
}

// LatestStatus returns the status of a conversation's latest stored message, or "" if it has none.
func (m *Manager) LatestStatus(ctx context.Context, id ID) (status Status, err error) {
	err = m.db.GetContext(ctx, &status, `SELECT coalesce((SELECT status FROM messages WHERE caller = ? AND team = ? ORDER BY seq DESC LIMIT 1), '')`, id.Caller, id.Team)
	if err != nil {
		return "", storageError(err)
	}
	return status, nil
}

// Purge deletes, with their transcripts, the messages that ended before the
// given time. It covers one team, or all if team is "". Claude's own history is
// untouched.
func (m *Manager) Purge(team string, before time.Time) (deleted int64, err error) {
	err = m.write(func(tx *sqlx.Tx) error {
		deleted, err = deleteMessages(tx, `completed_at BETWEEN 1 AND ? AND ? IN ('', team)`, before.UnixMilli(), team)
		if err != nil {
			return err
		}
		return rewriteCheckpoints(tx)
	})
	return deleted, err
}
