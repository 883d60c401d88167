package team

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/problem"
)

// write commits a change. The caller must not hold m.mu: changes take it
// themselves, so that the newest values are the ones stored.
func (m *Manager) write(change func(*sqlx.Tx) error) error {
	if err := m.writes.Do(change); err != nil {
		return storageError(err)
	}
	return nil
}

// writeOrLog is for recording what has happened whether or not it can be stored.
func (m *Manager) writeOrLog(change func(*sqlx.Tx) error) (stored bool) {
	err := m.write(change)
	if err != nil {
		m.log.Error().Err(err).Msg("conversation state not stored")
	}
	return err == nil
}

func storageError(err error) error {
	return problem.Private(problem.Unavailable, "cannot use the message store: %w", err).
		Saying("iris cannot use its message store").WithHint("check the free space in the iris home")
}

type conversationRow struct {
	Caller       string `db:"caller"`
	Team         string `db:"team"`
	SessionID    string `db:"session_id"`
	Spoken       bool   `db:"spoken"`
	Awake        bool   `db:"awake"`
	MessageCount int    `db:"message_count"`
	LastActivity int64  `db:"last_activity"`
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
}

func (r messageRow) message() Message {
	msg := Message{
		ID: r.ID, Conversation: ID{Caller: r.Caller, Team: r.Team}, Text: r.Text, Status: r.Status,
		Reply: r.Reply, Notice: r.Notice, CreatedAt: fromMillis(r.CreatedAt), CompletedAt: fromMillis(r.CompletedAt),
	}
	if r.Error != "" {
		msg.Err = problem.Private(problem.Failed, "%s", r.Error).Saying("%s", r.PublicError).WithHint("%s", r.Hint)
	}
	return msg
}

func fromMillis(ms int64) time.Time {
	if ms <= 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms)
}

func (m *Manager) load(ctx context.Context) error {
	var (
		conversations []conversationRow
		unfinished    []messageRow
		usage         []struct {
			Team string `db:"team"`
			Usage
		}
	)
	err := errors.Join(
		m.db.SelectContext(ctx, &conversations, `SELECT * FROM conversations`),
		m.db.SelectContext(ctx, &usage, `SELECT * FROM team_usage`),
		m.db.SelectContext(ctx, &unfinished,
			`SELECT seq, id, caller, team, tool, compact, persist, status, expires_at FROM messages WHERE completed_at = 0 ORDER BY seq`),
	)
	if err != nil {
		return storageError(err)
	}
	for _, u := range usage {
		m.usage[u.Team] = u.Usage
	}
	for _, r := range conversations {
		c := newConversation(m, ID{Caller: r.Caller, Team: r.Team}, r.SessionID)
		c.spoken, c.recovering, c.messageCount, c.lastActivity = r.Spoken, r.Awake, r.MessageCount, fromMillis(r.LastActivity)
		if now := time.Now(); c.lastActivity.After(now) { // the clock went back, and it would never fall idle
			c.lastActivity = now
		}
		m.conversations[c.id] = c
	}
	var interrupted []*message
	for _, r := range unfinished {
		id := ID{Caller: r.Caller, Team: r.Team}
		if m.conversations[id] == nil {
			m.conversations[id] = newConversation(m, id, uuid.NewString())
		}
		c := m.conversations[id]
		msg := newMessage(c, r.ID, Draft{Tool: r.Tool, Compact: r.Compact, Persist: r.Persist}, fromMillis(r.ExpiresAt))
		msg.seq = r.Seq
		if r.Status == Running {
			interrupted = append(interrupted, msg)
			continue
		}
		c.recovering = true
		m.enqueue(msg)
	}
	m.finishAll(interrupted, Interrupted,
		problem.New(problem.Failed, "iris stopped while the message was running; it may have had effects, and was not sent again"))
	return nil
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

// save stores the conversation and its team's totals as they are now.
func (c *conversation) save(tx *sqlx.Tx) error {
	c.m.mu.Lock()
	awake := c.hasProcess || c.recovering
	s, u := c.snapshot(), c.m.usage[c.id.Team]
	c.m.mu.Unlock()
	_, err := tx.Exec(`INSERT OR REPLACE INTO conversations (caller, team, session_id, spoken, awake, message_count, last_activity)
		VALUES (?, ?, ?, ?, ?, ?, ?)`, s.Caller, s.Team, s.SessionID, s.Resumable, awake, s.MessageCount, max(0, s.LastActivity.UnixMilli()))
	if err == nil {
		_, err = tx.Exec(`INSERT OR REPLACE INTO team_usage (team, messages, cost_usd, input_tokens, output_tokens) VALUES (?, ?, ?, ?, ?)`,
			s.Team, u.Messages, u.CostUSD, u.InputTokens, u.OutputTokens)
	}
	return err
}

func (c *conversation) erase(tx *sqlx.Tx) error {
	_, err := tx.Exec(`DELETE FROM messages WHERE caller = ? AND team = ? AND completed_at > 0`, c.id.Caller, c.id.Team)
	if err == nil {
		_, err = tx.Exec(`DELETE FROM conversations WHERE caller = ? AND team = ?`, c.id.Caller, c.id.Team)
	}
	return err
}

// prepare parses the one statement that every sender waits for.
func (m *Manager) prepare(ctx context.Context) (err error) {
	m.insert, err = m.db.PrepareContext(ctx, `INSERT INTO messages (id, caller, team, tool, text, compact, persist, status, created_at, expires_at, bytes)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`)
	if err != nil {
		return storageError(err)
	}
	return nil
}

func (msg *message) insert(tx *sqlx.Tx, text string) error {
	id := msg.conversation.id
	res, err := tx.Stmt(msg.conversation.m.insert).Exec(
		msg.id, id.Caller, id.Team, msg.tool, text, msg.compact, msg.persist, Queued, time.Now().UnixMilli(), msg.expiresAt.UnixMilli(),
		len(text)+messageOverhead)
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

func (msg *message) conclude(tx *sqlx.Tx, o outcome) error {
	var cause, public string
	if o.err != nil {
		cause, public = o.err.Error(), problem.Public(o.err)
	}
	c := msg.conversation
	c.m.mu.Lock()
	added := len(o.reply) + msg.transcript.bytes
	c.m.mu.Unlock()
	var size int
	err := tx.Get(&size, `UPDATE messages SET status = ?, reply = ?, notice = ?, error = ?, public_error = ?, hint = ?, completed_at = ?, bytes = bytes + ?
		WHERE seq = ? RETURNING bytes`,
		o.status, o.reply, o.notice, cause, public, problem.Hint(o.err), o.at.UnixMilli(), added, msg.seq)
	if err == nil {
		err = c.trim(tx, size)
	}
	if err == nil {
		_, err = msg.storeTranscript(tx)
	}
	if err == nil {
		err = msg.conversation.save(tx)
	}
	return err
}
