package upstream

import (
	"context"
	"slices"
	"time"
)

const (
	// repeatEvery spaces the announcements to a reader that has yet to catch up.
	repeatEvery = 300 * time.Millisecond
	// takeIn lets a reader that has asked for the list receive and apply it. MCP
	// has no way for it to say that it has.
	takeIn = 500 * time.Millisecond
)

// earlyList is a tool list that was given out during a first listing.
type earlyList struct {
	catalog  *catalog
	replaced chan struct{} // closed when its reader lists again
}

// List is Tools for a reader that keeps the list, and that borrows from
// upstreams. A patient one first waits as Settle does. The reader's name is for
// CatchUp; "" has none.
func (m *Manager) List(ctx context.Context, reader string, upstreams []string, patient bool) []Tool {
	tools := m.handOut(reader, upstreams)
	if !patient {
		return tools
	}
	m.Settle(ctx, upstreams)
	return m.handOut(reader, upstreams)
}

func (m *Manager) handOut(reader string, upstreams []string) []Tool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.early[reader]; old != nil {
		close(old.replaced)
		delete(m.early, reader)
	}
	now := m.catalog.Load()
	if reader != "" && m.discovering(upstreams) {
		m.early[reader] = &earlyList{now, make(chan struct{})}
	}
	return now.tools
}

// discovering needs m.mu.
func (m *Manager) discovering(upstreams []string) bool {
	return slices.ContainsFunc(upstreams, func(name string) bool {
		sv := m.servers[name]
		return sv != nil && sv.discovery != nil
	})
}

// CatchUp is Settle, followed by a brief wait for a reader whose list came too
// early to fetch another. The change is announced again meanwhile, since a
// client that has only just connected may not have been listening yet.
func (m *Manager) CatchUp(ctx context.Context, reader string, upstreams []string) {
	m.Settle(ctx, upstreams)
	m.mu.Lock()
	list, patience := m.early[reader], time.Duration(0)
	for _, name := range upstreams {
		if sv := m.servers[name]; sv != nil {
			patience = max(patience, sv.cfg.FirstListWait.D())
		}
	}
	m.mu.Unlock()
	if list == nil || list.catalog.lendsAs(m.catalog.Load()) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ctx.Err() == nil {
		m.repeat.Store(true)
		nudge(m.changed)
		select {
		case <-list.replaced:
			time.Sleep(takeIn)
			return
		case <-ctx.Done():
		case <-time.After(repeatEvery):
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.early[reader] == list { // a reader that does not listen is waited for only once
		delete(m.early, reader)
	}
}
