package team

import (
	"context"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/plain"
)

// A transcript is only a record for people to read, so long entries are cut. A reply
// never is.
const (
	maxEntryBytes      = 8 << 10
	maxTranscriptBytes = 512 << 10
	entryOverhead      = 256 // counted per entry, so that empty ones are bounded too
	maxToolNameBytes   = 128

	// A conversation keeps its latest messages up to this size, so that no team
	// can fill the disk.
	maxKeptBytes    = 64 << 20
	trimEvery       = maxKeptBytes / 8
	messageOverhead = 1 << 10
	maxReportBytes  = 2 << 20
)

// Entry is one step of Claude's work on a message.
type Entry struct {
	At       time.Time
	Type     string // assistant, tool_use, tool_result or notice
	Tool     string
	Content  string
	FollowUp bool // it came after the reply, from a background task
}

type transcript struct {
	entries []Entry
	bytes   int
	stored  int // how many entries are on disk
}

// recordStep adds a step to a message's transcript, and announces it. A step that is no
// FollowUp is the running message's. It needs m.mu.
func (c *conversation) recordStep(messageID string, e Entry) {
	var kept bool
	if e.FollowUp {
		e, kept = c.unsaved.addStep(messageID, e)
	} else {
		e, kept = c.current.transcript.add(e)
	}
	if kept {
		c.m.notify(Event{Conversation: c.id, MessageID: messageID, Entry: &e})
	}
}

// add reports false once the transcript is full.
func (t *transcript) add(e Entry) (Entry, bool) {
	if t.bytes > maxTranscriptBytes {
		return e, false
	}
	e = e.clipped()
	if t.bytes += len(e.Content) + entryOverhead; t.bytes > maxTranscriptBytes {
		e = Entry{At: e.At, Type: "notice", Content: "the rest of this turn was too long to keep"}
	}
	t.entries = append(t.entries, e)
	return e, true
}

func clip(s string, limit int) string { return plain.Cut(s, limit, " [cut]") }

func (e Entry) clipped() Entry {
	e.Tool, e.Content = clip(e.Tool, maxToolNameBytes), clip(e.Content, maxEntryBytes)
	return e
}

// unstored returns the entries that are not on disk yet.
func (t *transcript) unstored() []Entry { return t.entries[t.stored:] }

func storeEntries(tx *sqlx.Tx, messageID string, entries []Entry) error {
	for _, e := range entries {
		_, err := tx.Exec(`INSERT INTO transcript (message_id, at, type, tool, content) VALUES (?, ?, ?, ?, ?)`,
			messageID, e.At.UnixMilli(), e.Type, e.Tool, e.Content)
		if err != nil {
			return err
		}
	}
	return nil
}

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
		if msg.Transcript, err = m.transcriptOf(ctx, msg.ID); err == nil {
			msg.FollowUps, err = m.followUpsOf(ctx, msg.ID)
		}
		if err != nil {
			return nil, 0, storageError(err)
		}
		list = append(list, msg)
	}
	return list, total, nil
}

func (m *Manager) transcriptOf(ctx context.Context, messageID string) (entries []Entry, err error) {
	m.mu.Lock()
	live := m.open[messageID]
	if live != nil {
		entries = slices.Clone(live.transcript.entries)
	}
	m.mu.Unlock()
	if live != nil {
		return entries, nil
	}
	var rows []struct {
		At                  int64
		Type, Tool, Content string
		FollowUp            bool `db:"follow_up"`
	}
	err = m.db.SelectContext(ctx, &rows, `SELECT at, type, tool, content, follow_up FROM transcript WHERE message_id = ? ORDER BY seq`, messageID)
	for _, r := range rows {
		entries = append(entries, Entry{At: time.UnixMilli(r.At), Type: r.Type, Tool: r.Tool, Content: r.Content, FollowUp: r.FollowUp})
	}
	return entries, err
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
