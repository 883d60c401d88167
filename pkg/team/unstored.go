package team

import (
	"maps"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"
)

// While the database takes no writes, a conversation goes on in memory, and its commit is
// tried again and again. The outcomes that it could not store go with its next commit, so
// that no offset is ever stored ahead of a reply. Until then the spool is kept: see Wants.

// storeRetry is how often a write is tried again while the database takes none.
const storeRetry = 2 * time.Second

// Unstored reports whether a matching conversation has changes that are not on disk,
// because the database takes no writes.
func (m *Manager) Unstored(match func(ID) bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.behind {
		if match(c.id) {
			return true
		}
	}
	return false
}

// keepUnstored remembers an ended message whose outcome could not be stored. These
// cannot pile up, since no new message can be stored either. It needs m.mu.
func (m *Manager) keepUnstored(msg *message) {
	m.unstored[msg.id] = msg
	m.fallBehind(msg.conversation)
}

// fallBehind has a conversation's commit tried again. It needs m.mu.
func (m *Manager) fallBehind(c *conversation) {
	m.behind[c] = true
	m.retryUnstored()
}

// retryUnstored needs m.mu.
func (m *Manager) retryUnstored() {
	if m.retry == nil && m.running && len(m.behind) > 0 {
		m.retry = time.AfterFunc(storeRetry, m.storeUnstored)
	}
}

// storeUnstored makes one attempt. A commit that fails arranges the next.
func (m *Manager) storeUnstored() {
	m.retrying.Lock()
	defer m.retrying.Unlock()
	m.mu.Lock()
	list := slices.Collect(maps.Keys(m.behind))
	if m.retry != nil {
		m.retry.Stop()
		m.retry = nil
	}
	m.mu.Unlock()
	for _, c := range list {
		if !c.commit() {
			return // the others would fail too, and on a locked database slowly
		}
	}
}

// unstoredOutcomes returns the conversation's ended messages that are not yet so on disk.
// It needs m.mu.
func (c *conversation) unstoredOutcomes() (list []*message) {
	for _, msg := range c.m.unstored {
		if msg.conversation == c {
			list = append(list, msg)
		}
	}
	return list
}

// hasUnstoredReply needs m.mu.
func (c *conversation) hasUnstoredReply() bool {
	return slices.ContainsFunc(c.unstoredOutcomes(), func(msg *message) bool { return msg.outcome.status == Done })
}

func storeOutcomes(tx *sqlx.Tx, list []*message) error {
	for _, msg := range list {
		if err := msg.conclude(tx, msg.outcome); err != nil {
			return err
		}
	}
	return nil
}

// noteStored follows a commit that has stored those outcomes. It needs m.mu.
func (c *conversation) noteStored(outcomes []*message) {
	for _, msg := range outcomes {
		delete(c.m.unstored, msg.id)
	}
	if len(c.unstoredOutcomes()) == 0 {
		delete(c.m.behind, c)
	}
}
