package team

import (
	"maps"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"
)

// storeRetry is how often a write is tried again while the database takes none.
const storeRetry = 2 * time.Second

// keepUnstored remembers an ended message whose outcome could not be stored. These
// cannot pile up, since no new message can be stored either. It needs m.mu.
func (m *Manager) keepUnstored(msg *message) {
	m.unstored[msg.id] = msg
	m.retryUnstored()
}

// retryUnstored needs m.mu.
func (m *Manager) retryUnstored() {
	if m.retry == nil && m.running && len(m.unstored) > 0 {
		m.retry = time.AfterFunc(storeRetry, m.storeUnstored)
	}
}

// storeUnstored makes one attempt, and arranges the next if need be.
func (m *Manager) storeUnstored() {
	m.retrying.Lock()
	defer m.retrying.Unlock()
	m.mu.Lock()
	list := slices.Collect(maps.Values(m.unstored))
	if m.retry != nil {
		m.retry.Stop()
		m.retry = nil
	}
	m.mu.Unlock()
	if len(list) == 0 {
		return
	}
	err := m.write(func(tx *sqlx.Tx) error {
		for _, msg := range list {
			if err := msg.conclude(tx, msg.outcome); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		for _, msg := range list {
			msg.conversation.commitSteps()
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		for _, msg := range list {
			delete(m.unstored, msg.id)
		}
	}
	m.retryUnstored()
}
