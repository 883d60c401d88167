package team

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"
)

// Every step is announced, but a part of a transcript keeps only its start and its
// latest steps. A gap between them counts the rest.
const (
	maxEntryBytes    = 8 << 10
	maxToolNameBytes = 128
	entryOverhead    = 256 // counted per entry, so that empty ones are bounded too
	startBytes       = 128 << 10
	latestBytes      = 384 << 10
)

// Entry is one step of Claude's work on a message, or a gap where steps were dropped.
type Entry struct {
	At       time.Time
	Type     string // assistant, tool_use, tool_result or notice
	Tool     string
	Content  string
	FollowUp bool // it came after the reply, from a background task
	// Number rises within a message, and is the same if the step is read again after a
	// crash. A gap has that of its last step. It is 0 in what an older release stored.
	Number  int
	Dropped int // how many steps a gap stands for; 0 for a step
}

// part names the steps of a message's own turn, or those of its follow-ups. Each has its
// own room, so that a task which runs for hours does not push the turn out.
type part struct {
	messageID string
	followUp  bool
}

// unsavedSteps are the steps that have been read since the last commit.
type unsavedSteps map[part]*stepList

type stepList struct {
	entries []Entry
	bytes   int
}

// recordStep announces a step, and adds it to the transcript of the message, if there is
// one. It needs m.mu.
func (c *conversation) recordStep(messageID string, e Entry) {
	c.process.Steps++
	e.Number = c.process.Steps
	e.Tool = clip(e.Tool, maxToolNameBytes)
	e.Content = clip(e.Content, maxEntryBytes)
	if messageID != "" {
		c.unsaved.addSteps(part{messageID, e.FollowUp}, e)
	}
	c.m.notify(Event{Conversation: c.id, MessageID: messageID, Entry: &e})
}

func (u *unsaved) addSteps(p part, entries ...Entry) {
	if u.steps == nil {
		u.steps = unsavedSteps{}
	}
	if u.steps[p] == nil {
		u.steps[p] = &stepList{}
	}
	list := u.steps[p]
	list.entries = append(list.entries, entries...)
	list.bytes += sizeOf(entries)
	if list.bytes > 2*(startBytes+latestBytes) { // with slack, so that it is seldom done
		list.entries = shorten(list.entries)
		list.bytes = sizeOf(list.entries)
	}
}

func sizeOf(entries []Entry) (bytes int) {
	for _, e := range entries {
		bytes += len(e.Content) + entryOverhead
	}
	return bytes
}

// extent is what findGap needs to know of an entry.
type extent struct{ Bytes, Dropped int }

// findGap returns the range of a part's entries that is to be one gap, and the number of
// steps that it stands for. The range includes every gap that is there already, so a part
// comes out the same however its steps were divided among commits.
func findGap(extents []extent) (from, to, dropped int) {
	for room := startBytes; from < len(extents); from++ {
		room -= extents[from].Bytes + entryOverhead
		if room < 0 || extents[from].Dropped > 0 {
			break
		}
	}
	to = len(extents)
	for room := latestBytes; to > from; to-- {
		room -= extents[to-1].Bytes + entryOverhead
		if room < 0 || extents[to-1].Dropped > 0 {
			break
		}
	}
	for _, e := range extents[from:to] {
		dropped += max(e.Dropped, 1)
	}
	return from, to, dropped
}

// shorten returns what is kept of a part's entries. It does not change them.
func shorten(entries []Entry) []Entry {
	extents := make([]extent, len(entries))
	for i, e := range entries {
		extents[i] = extent{len(e.Content), e.Dropped}
	}
	from, to, dropped := findGap(extents)
	if dropped == 0 {
		return entries
	}
	last := entries[to-1]
	gap := Entry{At: last.At, Type: "notice", FollowUp: last.FollowUp, Number: last.Number, Dropped: dropped}
	return slices.Concat(entries[:from], []Entry{gap}, entries[to:])
}

// storeSteps adds entries to a part, and drops what no longer fits. It does nothing for a
// message that has been deleted.
func (c *conversation) storeSteps(tx *sqlx.Tx, p part, entries []Entry) error {
	var sizes []int
	err := tx.Select(&sizes, `SELECT bytes FROM messages WHERE id = ?`, p.messageID)
	if err != nil || len(sizes) == 0 {
		return err
	}
	for _, e := range entries {
		_, err := tx.Exec(`INSERT INTO transcript (message_id, follow_up, at, type, tool, content, number, dropped) VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
			p.messageID, p.followUp, e.At.UnixMilli(), e.Type, e.Tool, e.Content, e.Number, e.Dropped)
		if err != nil {
			return err
		}
	}
	added := sizeOf(entries)
	if sizes[0]+added <= latestBytes {
		return c.grow(tx, p.messageID, added)
	}
	freed, err := shortenStored(tx, p)
	if err != nil {
		return err
	}
	return c.grow(tx, p.messageID, added-freed)
}

// shortenStored is shorten for the rows of a part. It does not read their text.
func shortenStored(tx *sqlx.Tx, p part) (freed int, err error) {
	var rows []struct{ Seq, Bytes, Dropped int }
	err = tx.Select(&rows, `SELECT seq, octet_length(content) AS bytes, dropped FROM transcript WHERE message_id = ? AND follow_up = ? ORDER BY seq`,
		p.messageID, p.followUp)
	if err != nil {
		return 0, err
	}
	extents := make([]extent, len(rows))
	for i, r := range rows {
		extents[i] = extent{r.Bytes, r.Dropped}
	}
	from, to, dropped := findGap(extents)
	if dropped == 0 {
		return 0, nil
	}
	for _, e := range extents[from:to] {
		freed += e.Bytes + entryOverhead
	}
	first, last := rows[from].Seq, rows[to-1].Seq
	_, err = tx.Exec(`DELETE FROM transcript WHERE message_id = ? AND follow_up = ? AND seq >= ? AND seq < ?`, p.messageID, p.followUp, first, last)
	if err == nil {
		_, err = tx.Exec(`UPDATE transcript SET type = 'notice', tool = '', content = '', dropped = ? WHERE seq = ?`, dropped, last)
	}
	return freed - entryOverhead, err // the gap is an entry too
}

// transcriptOf returns the steps of a message and then those of its follow-ups, whether
// or not they are stored yet.
func (m *Manager) transcriptOf(ctx context.Context, id ID, messageID string) ([]Entry, error) {
	m.mu.Lock()
	c := m.conversations[id]
	m.mu.Unlock()
	if c != nil {
		c.commits.mu.Lock() // during a commit, its steps are in neither place
		defer c.commits.mu.Unlock()
	}
	var transcript []Entry
	for _, p := range []part{{messageID, false}, {messageID, true}} {
		entries, err := m.storedSteps(ctx, p)
		if err != nil {
			return nil, err
		}
		m.mu.Lock()
		if c != nil && c.unsaved.steps[p] != nil {
			entries = shorten(append(entries, c.unsaved.steps[p].entries...))
		}
		m.mu.Unlock()
		transcript = append(transcript, entries...)
	}
	for i, e := range transcript {
		if e.Dropped > 0 {
			transcript[i].Content = describeGap(e.Dropped)
		}
	}
	return transcript, nil
}

func describeGap(dropped int) string {
	const why = "iris keeps the start of long work, and its latest steps"
	if dropped == 1 {
		return "1 step was dropped here: " + why
	}
	return fmt.Sprintf("%d steps were dropped here: %s", dropped, why)
}

func (m *Manager) storedSteps(ctx context.Context, p part) (entries []Entry, err error) {
	var rows []struct {
		At                  int64
		Type, Tool, Content string
		Number, Dropped     int
	}
	err = m.db.SelectContext(ctx, &rows, `SELECT at, type, tool, content, number, dropped FROM transcript WHERE message_id = ? AND follow_up = ? ORDER BY seq`,
		p.messageID, p.followUp)
	for _, r := range rows {
		entries = append(entries, Entry{
			At: time.UnixMilli(r.At), Type: r.Type, Tool: r.Tool, Content: r.Content, FollowUp: p.followUp, Number: r.Number, Dropped: r.Dropped,
		})
	}
	return entries, err
}
