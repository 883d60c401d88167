package team

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/claude"
)

// A commit includes Claude's steps, its pending requests and the reply so far, so a host
// can make it large. A large one is written less often, so that it does not delay
// other teams' writes.
const (
	smallCheckpoint     = 64 << 10
	flushBytesPerSecond = 256 << 10
)

// checkpoint is all that is needed to carry on with a process that has a spool. It is
// stored as JSON, so fields may be added to it but not renamed.
type checkpoint struct {
	Progress        claude.Progress `json:"Session"` // as of the last commit
	Work            work
	Recipe          string // the digest
	Folder          string
	PID             int
	Steps           int       // how many it has taken
	UnattendedSince time.Time `json:",omitzero"`
	Cancelled       string    `json:",omitempty"` // why the running message was, as of the last commit
}

// unsaved is what has been read from Claude's output since the last commit. Manager.mu
// guards it.
type unsaved struct {
	changed   bool
	spent     Usage
	steps     unsavedSteps
	followUps []owned[FollowUp]
}

// addFollowUp drops the message's oldest if it has too many, as storeFollowUp would.
func (u *unsaved) addFollowUp(messageID string, f FollowUp) {
	if messageID == "" {
		return
	}
	u.changed = true
	u.followUps = append(u.followUps, owned[FollowUp]{messageID, f})
	var own []int
	for i, other := range u.followUps {
		if other.messageID == messageID {
			own = append(own, i)
		}
	}
	if len(own) > maxFollowUps {
		oldest, next := own[0], own[1]
		u.followUps[next].value.DroppedBefore += u.followUps[oldest].value.DroppedBefore + 1
		u.followUps = slices.Delete(u.followUps, oldest, oldest+1)
	}
}

// forgetFollowUps drops the follow-ups, with their steps.
func (u *unsaved) forgetFollowUps() {
	u.followUps = nil
	maps.DeleteFunc(u.steps, func(p part, _ *stepList) bool { return p.followUp })
}

// putBack restores what a failed commit had taken, ahead of anything added since.
func (u *unsaved) putBack(taken unsaved) {
	later := *u
	*u = taken
	u.changed, u.spent = true, u.spent.plus(later.spent)
	for p, list := range later.steps {
		u.addSteps(p, list.entries...)
	}
	for _, f := range later.followUps {
		u.addFollowUp(f.messageID, f.value)
	}
}

// batch is one commit's worth of progress, taken between two lines of output.
type batch struct {
	unsaved
	c        *conversation
	outcomes []*message // that earlier commits could not store
	handle   string     // "" unless there is a process to attach to
	state    checkpoint
	size     int // of the steps and state, as stored
}

// commits is what a conversation's writes to the database remember.
type commits struct {
	mu        sync.Mutex // orders them, and guards nextFlush
	nextFlush time.Time  // the earliest time for the next, after a large one
	untrimmed int        // see trim
}

// commit stores the conversation, and what has been read from Claude's output so far,
// with its offset.
func (c *conversation) commit() (stored bool) {
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()
	return c.commitLocked(c.save)
}

// commitLocked is commit with change in place of save. It needs c.commits.mu.
func (c *conversation) commitLocked(change func(*sqlx.Tx) error) (stored bool) {
	b := c.takeBatch()
	stored = b.commit(change)
	c.commits.nextFlush = time.Time{}
	if b.size > smallCheckpoint {
		c.commits.nextFlush = time.Now().Add(time.Duration(b.size) * time.Second / flushBytesPerSecond)
	}
	return stored
}

func (c *conversation) takeBatch() (b *batch) {
	c.m.mu.Lock()
	conn := c.process.conn
	if conn == nil {
		defer c.m.mu.Unlock()
		return c.takeBatchLocked()
	}
	c.m.mu.Unlock()
	conn.claude.Snapshot(func(progress claude.Progress) {
		c.m.mu.Lock()
		defer c.m.mu.Unlock()
		c.process.Progress = progress
		b = c.takeBatchLocked()
	})
	return b
}

func (c *conversation) takeBatchLocked() *batch {
	p := &c.process
	b := &batch{unsaved: c.unsaved, c: c, outcomes: c.unstoredOutcomes(), state: p.checkpoint}
	b.state.Work = p.Work.clone()
	c.unsaved = unsaved{}
	if !p.concluded {
		b.handle = p.handle
	}
	if p.Work.Message.ID != "" {
		_, b.state.Cancelled = describe(context.Cause(c.current.cancelled))
	}
	return b
}

// flush commits if there is anything new. While Claude has work, even an answer to a
// ping counts as new, so that after a crash iris knows when it was last attached.
// flush does nothing, and returns false, if it is too soon after a large commit.
func (conn *connection) flush() (done bool) {
	c := conn.c
	c.commits.mu.Lock()
	defer c.commits.mu.Unlock()
	if time.Now().Before(c.commits.nextFlush) {
		return false
	}
	offset := conn.claude.Offset()
	c.m.mu.Lock()
	moved := conn.spooled && offset != c.process.Progress.Offset
	due := c.unsaved.changed || (moved && c.process.Work.unfinished())
	current := c.process.conn == conn // a handler may outlast its connection
	c.m.mu.Unlock()
	if due && current {
		c.commitLocked(c.save)
	}
	return true
}

// noteDecision stores a person's answer to a permission request, so that they are
// not asked again after a crash.
func (conn *connection) noteDecision() {
	conn.c.m.mu.Lock()
	conn.c.unsaved.changed = true
	conn.c.m.mu.Unlock()
	conn.flush()
}

func (b *batch) commit(change func(*sqlx.Tx) error) (stored bool) {
	c, m := b.c, b.c.m
	stored = m.writeOrLog(func(tx *sqlx.Tx) error {
		if err := storeOutcomes(tx, b.outcomes); err != nil {
			return err
		}
		if err := change(tx); err != nil {
			return err
		}
		return b.store(tx)
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if !stored {
		c.unsaved.putBack(b.unsaved)
		m.fallBehind(c)
		return false
	}
	c.storedHandle = b.handle
	c.noteStored(b.outcomes)
	for _, f := range b.followUps {
		m.notify(Event{Conversation: c.id, MessageID: f.messageID, FollowUp: &f.value})
	}
	return true
}

func (b *batch) store(tx *sqlx.Tx) error {
	c, id := b.c, b.c.id
	b.size = 0 // this may be a second attempt
	for p, list := range b.steps {
		kept := shorten(list.entries)
		b.size += sizeOf(kept)
		if err := c.storeSteps(tx, p, kept); err != nil {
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
	size, err := b.state.store(tx, id, b.handle)
	b.size += size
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
	requests := cp.Progress.Requests
	cp.Progress.Requests = nil
	for _, r := range requests {
		if r.Answer == nil {
			cp.Progress.Requests = append(cp.Progress.Requests, r)
		}
	}
	return nil
}

// storedProcesses returns the processes that can be attached to. One whose checkpoint
// can't be read is left out, and so is ended at its team's next wake.
func storedProcesses(db sqlx.Queryer) (map[ID]process, error) {
	var rows []struct{ Caller, Team, Handle, Checkpoint string }
	err := sqlx.Select(db, &rows, `SELECT caller, team, handle, checkpoint FROM attachments`)
	stored := map[ID]process{}
	for _, row := range rows {
		p := process{presence: unattended, handle: row.Handle}
		if json.Unmarshal([]byte(row.Checkpoint), &p.checkpoint) == nil {
			stored[ID{Caller: row.Caller, Team: row.Team}] = p
		}
	}
	return stored, err
}

// rewriteCheckpoints stores each checkpoint again, after messages have been deleted.
func rewriteCheckpoints(tx *sqlx.Tx) error {
	stored, err := storedProcesses(tx)
	for id, p := range stored {
		if _, err := p.store(tx, id, p.handle); err != nil {
			return err
		}
	}
	return err
}
