package team

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/claude"
)

// A checkpoint includes Claude's pending requests and the reply so far, so a host
// can make it large. A large one is written less often, so that it does not delay
// other teams' writes.
const (
	smallCheckpoint     = 64 << 10
	flushBytesPerSecond = 256 << 10
)

// checkpoint is all that is needed to carry on with a detachable process. It is
// stored as JSON, so fields may be added to it but not renamed.
type checkpoint struct {
	Session         claude.Progress
	Work            work
	Recipe          string
	PID             int
	UnattendedSince time.Time `json:",omitzero"`
}

// unsaved is what has been read from Claude's output since the last commit. The
// running message's steps are not here, but in its transcript. Manager.mu guards it.
type unsaved struct {
	changed   bool
	spent     Usage
	steps     []owned[Entry]
	stepBytes int
	followUps []owned[FollowUp]
}

func (u *unsaved) addStep(messageID string, e Entry) (Entry, bool) {
	if messageID == "" || u.stepBytes > maxTranscriptBytes {
		return e, false
	}
	e = e.clipped()
	e.FollowUp = true
	u.steps, u.stepBytes = append(u.steps, owned[Entry]{messageID, e}), u.stepBytes+len(e.Content)+entryOverhead
	return e, true
}

func (u *unsaved) addFollowUp(messageID string, f FollowUp) {
	if messageID != "" {
		u.changed = true
		u.followUps = append(u.followUps[max(0, len(u.followUps)+1-maxFollowUps):], owned[FollowUp]{messageID, f})
	}
}

// putBack restores what a failed commit had taken, ahead of anything added since.
func (u *unsaved) putBack(taken unsaved) {
	later := *u
	*u = taken
	u.changed, u.spent = true, u.spent.plus(later.spent)
	for _, s := range later.steps {
		u.addStep(s.messageID, s.value)
	}
	for _, f := range later.followUps {
		u.addFollowUp(f.messageID, f.value)
	}
}

// batch is one commit's worth of progress, taken between two lines of output.
type batch struct {
	unsaved
	c       *conversation
	running *message // nil between messages
	entries []Entry  // its steps that are not on disk yet
	handle  string   // "" unless there is a process to attach to
	state   checkpoint
	size    int // of state, as stored
}

// takeBatch needs m.mu.
func (c *conversation) takeBatch() *batch {
	b := &batch{unsaved: c.unsaved, c: c}
	c.unsaved = unsaved{}
	if c.work.Message.ID != "" {
		b.running = c.current
		b.entries = slices.Clone(b.running.transcript.unstored())
	}
	return b
}

// commit stores what has been read from Claude's output so far, with its offset. It
// runs also, which may be nil, in the same transaction.
func (p *process) commit(also func(*sqlx.Tx) error) (stored bool) {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	return p.commitLocked(also)
}

func (p *process) commitLocked(also func(*sqlx.Tx) error) (stored bool) {
	c := p.c
	var b *batch
	p.session.Snapshot(func(progress claude.Progress) {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		b = c.takeBatch()
		b.handle, b.state = c.handle, p.checkpoint(progress)
	})
	stored = b.commit(also)
	p.committed, p.nextFlush = b.state.Session.Offset, time.Time{}
	if b.size > smallCheckpoint {
		p.nextFlush = time.Now().Add(time.Duration(b.size) * time.Second / flushBytesPerSecond)
	}
	return stored
}

// checkpoint needs m.mu.
func (p *process) checkpoint(progress claude.Progress) checkpoint {
	return checkpoint{Session: progress, Work: p.c.work.clone(), Recipe: p.specDigest, PID: p.pid, UnattendedSince: p.c.unattendedSince}
}

// flush commits if there is anything new. While Claude has work, even an answer to a
// ping counts as new, so that after a crash iris knows when it was last attached.
// flush does nothing, and returns false, if it is too soon after a large commit.
func (p *process) flush() (done bool) {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	if time.Now().Before(p.nextFlush) {
		return false
	}
	moved := p.detachable != nil && p.session.Offset() != p.committed
	p.c.m.mu.Lock()
	due := p.c.unsaved.changed || (moved && p.c.work.unfinished())
	p.c.m.mu.Unlock()
	if due {
		p.commitLocked(nil)
	}
	return true
}

// noteDecision stores a person's answer to a permission request, so that they are
// not asked again after a crash.
func (p *process) noteDecision() {
	p.c.m.mu.Lock()
	p.c.unsaved.changed = true
	p.c.m.mu.Unlock()
	p.flush()
}

// commitEnded is commit for a conversation whose process is gone.
func (c *conversation) commitEnded(also func(*sqlx.Tx) error) (stored bool) {
	c.m.mu.Lock()
	b := c.takeBatch()
	c.m.mu.Unlock()
	return b.commit(also)
}

func (b *batch) commit(also func(*sqlx.Tx) error) (stored bool) {
	c, m := b.c, b.c.m
	stored = m.writeOrLog(func(tx *sqlx.Tx) error {
		if also == nil {
			also = c.save
		}
		if err := also(tx); err != nil {
			return err
		}
		return b.store(tx)
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if !stored {
		c.unsaved.putBack(b.unsaved)
		return false
	}
	if b.running != nil {
		b.running.transcript.stored += len(b.entries)
	}
	for _, f := range b.followUps {
		m.notify(Event{Conversation: c.id, MessageID: f.messageID, FollowUp: &f.value})
	}
	return true
}

func (b *batch) store(tx *sqlx.Tx) error {
	c, id := b.c, b.c.id
	if b.running != nil {
		if err := storeEntries(tx, b.running.id, b.entries); err != nil {
			return err
		}
	}
	for _, s := range b.steps {
		if err := c.storeLateStep(tx, s.messageID, s.value); err != nil {
			return err
		}
	}
	for _, f := range b.followUps {
		if err := c.storeFollowUp(tx, f.messageID, f.value); err != nil {
			return err
		}
	}
	if u := b.spent; u != (Usage{}) {
		_, err := tx.Exec(`UPDATE team_usage SET cost_usd = cost_usd + ?, input_tokens = input_tokens + ?, output_tokens = output_tokens + ? WHERE team = ?`,
			u.CostUSD, u.InputTokens, u.OutputTokens, id.Team)
		if err != nil {
			return err
		}
	}
	if b.handle == "" {
		_, err := tx.Exec(`DELETE FROM attachments WHERE caller = ? AND team = ?`, id.Caller, id.Team)
		return err
	}
	var err error
	b.size, err = b.state.store(tx, id, b.handle)
	return err
}

// store writes the checkpoint without the text that it no longer needs, and returns its size.
func (cp checkpoint) store(tx *sqlx.Tx, id ID, handle string) (size int, err error) {
	if err := cp.dropSpentText(tx); err != nil {
		return 0, err
	}
	var state strings.Builder
	encoder := json.NewEncoder(&state)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(cp); err != nil {
		return 0, err
	}
	_, err = tx.Exec(`INSERT OR REPLACE INTO attachments (caller, team, handle, checkpoint) VALUES (?, ?, ?, ?)`, id.Caller, id.Team, handle, state.String())
	return state.Len(), err
}

// dropSpentText removes the text that would outlast its message: the descriptions of
// tasks that have ended or whose message is deleted, and the answers that an idle Claude
// can't be waiting for.
func (cp *checkpoint) dropSpentText(tx *sqlx.Tx) error {
	cp.Work = cp.Work.clone()
	for i := range cp.Work.Ended {
		cp.Work.Ended[i].Description = ""
	}
	for i, t := range cp.Work.Tasks {
		var stored bool
		if err := tx.Get(&stored, `SELECT count(*) FROM messages WHERE id = ?`, t.Owner); err != nil {
			return err
		}
		if !stored {
			cp.Work.Tasks[i].Description = ""
		}
	}
	if cp.Work.unfinished() {
		return nil
	}
	requests := cp.Session.Requests
	cp.Session.Requests = nil
	for _, r := range requests {
		if r.Answer == nil {
			cp.Session.Requests = append(cp.Session.Requests, r)
		}
	}
	return nil
}

// rewriteCheckpoints stores each checkpoint again, after messages have been deleted.
func rewriteCheckpoints(tx *sqlx.Tx) error {
	var rows []struct{ Caller, Team, Handle, Checkpoint string }
	if err := tx.Select(&rows, `SELECT caller, team, handle, checkpoint FROM attachments`); err != nil {
		return err
	}
	for _, row := range rows {
		var cp checkpoint
		if json.Unmarshal([]byte(row.Checkpoint), &cp) != nil {
			continue // its team's next wake replaces it
		}
		if _, err := cp.store(tx, ID{Caller: row.Caller, Team: row.Team}, row.Handle); err != nil {
			return err
		}
	}
	return nil
}
