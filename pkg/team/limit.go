package team

import (
	"maps"
	"slices"
	"time"

	"github.com/iris-teams/iris/internal/claude"
)

// Timers stand still while a laptop sleeps, so a reset time is looked at this often.
const limitCheck = time.Minute

// The functions in this file need m.mu, except checkLimits.

// noteLimit records from a turn's result whether the team's Claude account has
// reached a usage limit.
func (m *Manager) noteLimit(teamName string, r *claude.Result) {
	_, limited := m.limitResets[teamName]
	switch {
	case r.LimitResets.After(time.Now()):
		m.limitResets[teamName] = r.LimitResets
	case limited && !r.IsError && r.OutputTokens > 0: // it was lifted early
		m.limitResets[teamName] = time.Now().Round(0)
	default:
		return
	}
	m.watchLimits()
}

func (m *Manager) watchLimits() {
	if m.limitTimer != nil {
		m.limitTimer.Stop()
	}
	if !m.running || len(m.limitResets) == 0 {
		return
	}
	first := slices.MinFunc(slices.Collect(maps.Values(m.limitResets)), time.Time.Compare)
	m.limitTimer = time.AfterFunc(min(time.Until(first), limitCheck), m.checkLimits)
}

// checkLimits resumes delivery for the teams whose usage limit has reset, and ends
// the messages that have expired meanwhile.
func (m *Manager) checkLimits() {
	m.mu.Lock()
	if !m.running {
		m.mu.Unlock()
		return
	}
	waiting := m.matching(func(id ID) bool { _, limited := m.limitResets[id.Team]; return limited })
	maps.DeleteFunc(m.limitResets, func(_ string, at time.Time) bool { return !at.After(time.Now()) })
	var expired []*message
	for _, c := range waiting {
		expired = append(expired, c.takeQueued((*message).expired)...)
		c.wakeIfWanted()
	}
	m.watchLimits()
	m.expiring.Add(1)
	m.mu.Unlock()
	defer m.expiring.Done()
	m.finishAll(expired, Expired, errExpired)
}

// nextQueued returns the index of the message to deliver next, or -1. A held message
// waits for Release. During a usage limit, messages with Persist wait for the reset.
// The others are delivered anyway, and will probably fail.
func (c *conversation) nextQueued() int {
	_, limited := c.m.limitResets[c.id.Team]
	return slices.IndexFunc(c.queue, func(msg *message) bool { return !msg.held && (!limited || !msg.persist) })
}
