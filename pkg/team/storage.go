package team

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
)

// write commits a change. The caller must not hold m.mu. A change takes that lock
// itself when it runs, so that it stores the newest values.
func (m *Manager) write(change func(*sqlx.Tx) error) error {
	if err := m.writes.Do(change); err != nil {
		return storageError(err)
	}
	return nil
}

// writeOrLog is write for something that has already happened. The Witness counts it,
// and a failure is only logged.
func (m *Manager) writeOrLog(change func(*sqlx.Tx) error) (stored bool) {
	committed := func() {}
	err := m.write(func(tx *sqlx.Tx) error {
		err := change(tx)
		if err == nil && m.witness != nil {
			committed, err = m.witness.Count(tx)
		}
		return err
	})
	if err != nil {
		m.log.Error().Err(err).Msg("conversation state not stored")
		return false
	}
	committed()
	return true
}

func storageError(err error) error {
	return problem.Private(problem.Unavailable, "cannot use the message store: %w", err).
		Saying("iris cannot use its message store").WithHint("check the free space in the iris home")
}

type conversationRow struct {
	Caller       string  `db:"caller"`
	Team         string  `db:"team"`
	SessionID    string  `db:"session_id"`
	Spoken       bool    `db:"spoken"`
	Wish         wish    `db:"wish"`
	MessageCount int     `db:"message_count"`
	LastActivity int64   `db:"last_activity"`
	GuestOnly    bool    `db:"guest_only"`
	ForkOf       string  `db:"fork_of"`
	Remains      remains `db:"remains"`
}

type messageRow struct {
	Seq         int64  `db:"seq"`
	ID          string `db:"id"`
	Caller      string `db:"caller"`
	Team        string `db:"team"`
	Tool        string `db:"tool"`
	Text        string `db:"text"`
	Compact     bool   `db:"compact"`
	Persist     bool   `db:"persist"`
	Status      Status `db:"status"`
	Reply       string `db:"reply"`
	Notice      string `db:"notice"`
	Error       string `db:"error"`
	PublicError string `db:"public_error"`
	Hint        string `db:"hint"`
	CreatedAt   int64  `db:"created_at"`
	ExpiresAt   int64  `db:"expires_at"`
	CompletedAt int64  `db:"completed_at"`
	Bytes       int64  `db:"bytes"`
	Parent      string `db:"parent"`
	SenderCall  string `db:"sender_call"`
	Held        bool   `db:"held"`
}

func (r messageRow) message() Message {
	return Message{
		ID: r.ID, Conversation: ID{Caller: r.Caller, Team: r.Team}, Text: r.Text, Status: r.Status,
		Reply: r.Reply, Notice: r.Notice, CreatedAt: fromMillis(r.CreatedAt), CompletedAt: fromMillis(r.CompletedAt),
		Err: storedError(r.Error, r.PublicError, r.Hint), Held: r.Held && r.Status == Queued,
	}
}

// describe returns the words under which an error, which may be nil, is stored.
func describe(err error) (cause, public string) {
	if err == nil {
		return "", ""
	}
	return err.Error(), problem.Public(err)
}

func storedError(cause, public, hint string) error {
	if cause == "" {
		return nil
	}
	return problem.Private(problem.Failed, "%s", cause).Saying("%s", public).WithHint("%s", hint)
}

func fromMillis(ms int64) time.Time {
	if ms <= 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms)
}

func (m *Manager) loadMessage(ctx context.Context, id string) (msg Message, found bool, err error) {
	var row messageRow
	switch err := m.db.GetContext(ctx, &row, `SELECT * FROM messages WHERE id = ?`, id); {
	case errors.Is(err, sql.ErrNoRows):
		return msg, false, nil
	case err != nil:
		return msg, false, storageError(err)
	}
	return row.message(), true, nil
}

// save stores the conversation as it is now. What Claude has spent is left to
// commit, which stores it with the offset.
func (c *conversation) save(tx *sqlx.Tx) error {
	c.m.mu.Lock()
	wish := c.wish
	if wish == wishStop && c.hasUnstoredReply() { // the next run must read it from the spool
		wish = wishLeave
	}
	session := c.session
	s := c.snapshot()
	messages := c.m.usage[c.id.Team].Messages
	c.m.mu.Unlock()
	_, err := tx.Exec(`INSERT OR REPLACE INTO conversations (caller, team, session_id, spoken, wish, message_count, last_activity, guest_only, fork_of, remains)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		s.Caller, s.Team, session.id, session.spoken, wish, s.MessageCount, max(0, s.LastActivity.UnixMilli()), session.guestOnly, session.forkOf, session.remains)
	if err == nil {
		_, err = tx.Exec(`INSERT INTO team_usage (team, messages, limit_resets_at, cost_usd, input_tokens, output_tokens) VALUES (?1, ?2, ?3, 0, 0, 0)
			ON CONFLICT (team) DO UPDATE SET messages = ?2, limit_resets_at = ?3`, s.Team, messages, max(0, s.LimitResets.UnixMilli()))
	}
	return err
}

// deleteMessages deletes the messages that meet a condition, with their transcripts.
// Their text stays in the file until store.Scrub.
func deleteMessages(tx *sqlx.Tx, condition string, args ...any) (deleted int64, err error) {
	res, err := tx.Exec(`DELETE FROM messages WHERE `+condition, args...)
	if err != nil {
		return 0, err
	}
	deleted, err = res.RowsAffected()
	if err != nil || deleted == 0 {
		return 0, err
	}
	return deleted, store.NeedScrub(tx)
}

func (c *conversation) erase(tx *sqlx.Tx) error {
	_, err := deleteMessages(tx, `caller = ? AND team = ? AND completed_at > 0`, c.id.Caller, c.id.Team)
	if err != nil {
		return err
	}
	return c.forget(tx)
}

func (c *conversation) forget(tx *sqlx.Tx) error {
	_, err := tx.Exec(`DELETE FROM conversations WHERE caller = ? AND team = ?`, c.id.Caller, c.id.Team)
	return err
}

// prepare prepares the statement that inserts a message, since every sender waits
// for it.
func (m *Manager) prepare(ctx context.Context) (err error) {
	m.insert, err = m.db.PrepareContext(ctx, `INSERT INTO messages (id, caller, team, tool, text, compact, persist, status, created_at, expires_at, bytes,
		parent, sender_call) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`)
	if err != nil {
		return storageError(err)
	}
	return nil
}

func (msg *message) insert(tx *sqlx.Tx, d Draft, parent *message) error {
	id, text, parentID := msg.conversation.id, d.Text, ""
	if parent != nil {
		parentID = parent.id
	}
	res, err := tx.Stmt(msg.conversation.m.insert).Exec(
		msg.id, id.Caller, id.Team, msg.tool, text, msg.compact, msg.persist, Queued, time.Now().UnixMilli(), msg.expiresAt.UnixMilli(),
		len(text)+messageOverhead, parentID, clip(d.SenderCall, maxToolNameBytes))
	if err == nil {
		msg.seq, err = res.LastInsertId()
	}
	return err
}

// begin marks the message Running, and returns its text. Because this is on
// disk before Claude sees the text, no crash can make it run twice.
func (msg *message) begin(tx *sqlx.Tx) (text string, err error) {
	err = tx.Get(&text, `UPDATE messages SET status = ? WHERE seq = ? RETURNING text`, Running, msg.seq)
	if err == nil {
		err = msg.conversation.save(tx)
	}
	return text, err
}

// requeue undoes begin, for a message that Claude has certainly never read.
func (msg *message) requeue(tx *sqlx.Tx) error {
	_, err := tx.Exec(`UPDATE messages SET status = ? WHERE seq = ? AND completed_at = 0`, Queued, msg.seq)
	return err
}

func (msg *message) conclude(tx *sqlx.Tx, o outcome) error {
	cause, public := describe(o.err)
	c := msg.conversation
	var size int
	err := tx.Get(&size, `UPDATE messages SET status = ?, reply = ?, notice = ?, error = ?, public_error = ?, hint = ?, completed_at = ?, bytes = bytes + ?
		WHERE seq = ? RETURNING bytes`,
		o.status, o.reply, o.notice, cause, public, problem.Hint(o.err), o.at.UnixMilli(), len(o.reply), msg.seq)
	if err == nil {
		err = c.trim(tx, size)
	}
	if err == nil {
		err = msg.conversation.save(tx)
	}
	return err
}
