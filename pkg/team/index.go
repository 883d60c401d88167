package team

import "sync"

// An Index is a Manager's table of conversations, for reading. A Host or a Policy
// has to exist before the Manager that uses it, so it can't be given that Manager.
// Give it an Index instead, and pass the same one in Options.
//
// Its methods take the Manager's lock, so a Config and Options.Notify must not
// call them.
type Index struct {
	mu            sync.Mutex
	conversations map[ID]*conversation
}

// NewIndex returns an empty Index, for one Manager to fill.
func NewIndex() *Index { return &Index{conversations: map[ID]*conversation{}} }

// Wants reports whether a conversation still wants the process with that handle.
func (x *Index) Wants(handle string) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, c := range x.conversations {
		if c.process.handle == handle {
			return c.process.wanted()
		}
	}
	return false
}

// SessionID returns Claude's own name for a conversation, or "" if there is no such conversation.
func (x *Index) SessionID(id ID) string {
	x.mu.Lock()
	defer x.mu.Unlock()
	if c := x.conversations[id]; c != nil {
		return c.session.id
	}
	return ""
}
