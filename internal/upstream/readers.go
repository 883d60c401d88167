package upstream

import (
	"context"
	"time"
)

const (
	// repeatEvery is how often a change is announced again to a reader whose list is
	// out of date.
	repeatEvery = 300 * time.Millisecond
	// applyDelay is the time that a reader is allowed to receive and apply a list that
	// it has asked for. MCP gives it no way to say that it has done so.
	applyDelay = 500 * time.Millisecond
	// relistTimeout is how long a reader has to ask for the new list, unless an
	// upstream's firstListWait is longer.
	relistTimeout = 3 * time.Second
	maxReaders    = 2000
)

// Reader is a client that keeps the tool list that it was given, as Claude does.
type Reader struct {
	Name  string
	Owner string // whose connections it uses
	// Behind reports whether it may now use a tool that its list lacks.
	Behind func() bool
}

// givenList is the last list that a Reader was given.
type givenList struct {
	Reader
	applied  time.Time     // when the Reader can be taken to be using it
	replaced chan struct{} // closed when the Reader lists again
}

// Listed records that r is being given a tool list. starting is true while r's
// process is being woken. A wake already waits for the list to be applied, so no
// delay is added then.
func (m *Manager) Listed(r Reader, starting bool) {
	list := &givenList{Reader: r, replaced: make(chan struct{})}
	if old, ok := m.readers.Peek(r.Name); ok && !starting {
		if list.applied = old.applied; old.Behind() {
			list.applied = time.Now().Add(applyDelay)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if old, ok := m.readers.Peek(r.Name); ok {
		close(old.replaced)
	}
	m.readers.Add(r.Name, list)
}

// CatchUp makes sure that a reader has the current tools before a turn begins. First
// it waits for any of the upstreams that have never been listed. Then, if the
// reader's list lacks a tool, it waits for the reader to list again. It repeats the
// announcement meanwhile, since a client that has just connected may have missed it.
func (m *Manager) CatchUp(ctx context.Context, reader string, upstreams []string) {
	list, ok := m.readers.Get(reader)
	if !ok {
		return
	}
	limit, untried := relistTimeout, []string(nil)
	m.mu.Lock()
	for _, name := range upstreams {
		if sv := m.servers[name]; sv != nil && sv.starts.failures == 0 {
			limit, untried = max(limit, sv.cfg.FirstListWait.D()), append(untried, name)
		}
	}
	m.mu.Unlock()
	// The reader may not have heard yet that an upstream was added or allowed.
	m.Discover(list.Owner, untried)
	m.awaitListings(ctx, untried, func(sv *server) time.Duration { return sv.turnWait })

	giveUp := time.After(limit)
	for {
		if list, ok = m.readers.Peek(reader); !ok {
			return
		}
		if !list.Behind() {
			time.Sleep(time.Until(list.applied))
			return
		}
		m.repeat.Store(true)
		trySend(m.changed)
		select {
		case <-list.replaced:
		case <-time.After(repeatEvery):
		case <-ctx.Done():
			return
		case <-giveUp:
			m.readers.Remove(reader) // so that a reader that ignores announcements delays only one turn
			return
		}
	}
}
