package upstream

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jmoiron/sqlx"

	"github.com/iris-teams/iris/internal/base/problem"
)

// A pin is kept after its tool leaves the list. Otherwise a server could remove a
// tool and add it again changed. These limits bound the pins of one upstream.
const (
	maxPins     = 4 * maxTools
	maxPinBytes = 4 * maxListBytes
)

// pin holds three canonical definitions of one tool.
type pin struct {
	pinned string // from the first listing, or the last approval; "" for a tool that came later and awaits one
	seen   string // the last listed; "" if the tool has gone
	shown  string // the change that Inspect has reported, if any; or shownDifferently
	tool   *Tool  // pinned, as lent
}

func (p pin) lent() bool { return p.tool != nil && p.seen == p.pinned }
func (p pin) held() bool { return p.seen != "" && !p.lent() }

// news says why a tool is held.
func (p pin) news() string {
	if p.pinned == "" {
		return "is new"
	}
	return "has changed"
}

// pinSet is one upstream's pins. It is never modified: a change makes a new one.
type pinSet struct {
	settings string         // the server's digest at the last listing
	pins     map[string]pin // by the upstream's name for the tool
}

// names returns the sorted names of the pins that match; never nil.
func (b pinSet) names(match func(pin) bool) []string {
	names := []string{}
	for name, p := range b.pins {
		if match(p) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// revise lets edit change a copy of an upstream's pins. The copy takes effect only
// once it is on disk.
func (m *Manager) revise(ctx context.Context, upstream string, edit func(*pinSet) error) error {
	m.saving.Lock()
	defer m.saving.Unlock()
	m.mu.Lock()
	old := m.pinSets[upstream]
	m.mu.Unlock()
	next := pinSet{old.settings, make(map[string]pin, len(old.pins))}
	maps.Copy(next.pins, old.pins)
	if err := edit(&next); err != nil {
		return err
	}
	if next.settings == old.settings && maps.Equal(next.pins, old.pins) {
		return nil
	}
	// The write ignores cancellation, which could leave disk and memory different.
	if err := savePinSet(context.WithoutCancel(ctx), m.opts.DB, upstream, old, next); err != nil {
		return databaseError(err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pinSets[upstream] = next
	m.publish()
	return nil
}

// record compares what s has just listed with the pins. An upstream's first listing
// is pinned as it is. A tool that appears later is held, like one that has changed.
func (m *Manager) record(ctx context.Context, s *connection, offered map[string]string) error {
	sv := s.server
	return m.revise(ctx, sv.name, func(b *pinSet) error {
		if s.ctx.Err() != nil { // its settings may have been replaced, or its pins forgotten
			return context.Cause(s.ctx)
		}
		first := b.settings == ""
		b.settings = sv.digest
		m.mu.Lock()
		s.offered = offered
		size := 0
		for name, p := range b.pins {
			size += len(p.pinned)
			if offered[name] != "" || sv.offers(name) {
				continue
			}
			p.seen = ""
			b.pins[name] = p
			if p.pinned == "" && p.shown == "" { // it came and went, and nobody saw it
				delete(b.pins, name)
			}
		}
		m.mu.Unlock()
		for name, seen := range offered {
			p, known := b.pins[name]
			if !known {
				if len(b.pins) >= maxPins || size+len(seen) > maxPinBytes {
					sv.leftOut(name, errors.New("the upstream has too many pins; remove it and add it again"))
					continue
				}
				size += len(seen)
			}
			if first {
				p = pin{pinned: seen, tool: lend(sv.name, seen)}
			}
			if seen != p.seen && seen != p.pinned {
				sv.noisy.Warn().Str("tool", name).Msg("tool is new or changed, and is hidden until approved")
			}
			p.seen = seen
			b.pins[name] = p
		}
		return nil
	})
}

// offers reports whether any connection lists tool: some servers give each connection
// tools of its own. It needs Manager.mu.
func (sv *server) offers(tool string) bool {
	for _, s := range sv.connections {
		if s.offered[tool] != "" && s.ctx.Err() == nil {
			return true
		}
	}
	return false
}

// admit allows a call only if the tool is lent, and this connection lists exactly the
// pinned definition.
func (m *Manager) admit(s *connection, tool string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	upstream := s.server.name
	p, offered := m.pinSets[upstream].pins[tool], s.offered[tool]
	switch {
	case p.held():
		return problem.New(problem.NotFound, "%s%s%s %s, and is hidden until the user approves it", upstream, separator, tool, p.news()).
			WithHint("review it with iris upstream tools %s, then run iris upstream approve %[1]s", upstream)
	case !p.lent() || offered == "":
		return unknownTool(upstream + separator + tool)
	case offered != p.pinned:
		return fmt.Errorf("%w: the session has another version of the tool", errUnsent)
	}
	return nil
}

func loadPinSets(ctx context.Context, db *sqlx.DB) (map[string]pinSet, error) {
	var rows []struct{ Name, Settings, Tool, Pinned, Seen, Shown string }
	err := db.SelectContext(ctx, &rows, `
		SELECT name, settings, ifnull(tool, '') AS tool, ifnull(pinned, '') AS pinned, ifnull(seen, '') AS seen, ifnull(shown, '') AS shown
		FROM upstreams LEFT JOIN upstream_tools ON upstream = name`)
	if err != nil {
		return nil, databaseError(err)
	}
	sets := map[string]pinSet{}
	for _, r := range rows {
		if _, ok := sets[r.Name]; !ok {
			sets[r.Name] = pinSet{r.Settings, map[string]pin{}}
		}
		if r.Tool != "" {
			sets[r.Name].pins[r.Tool] = pin{r.Pinned, r.Seen, r.Shown, lend(r.Name, r.Pinned)}
		}
	}
	return sets, nil
}

func savePinSet(ctx context.Context, db *sqlx.DB, upstream string, old, next pinSet) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	_, err = tx.ExecContext(ctx, `INSERT INTO upstreams (name, settings) VALUES (?, ?)
		ON CONFLICT (name) DO UPDATE SET settings = excluded.settings`, upstream, next.settings)
	if err != nil {
		return err
	}
	for name := range old.pins {
		if _, kept := next.pins[name]; kept {
			continue
		}
		if _, err := tx.ExecContext(ctx, `DELETE FROM upstream_tools WHERE upstream = ? AND tool = ?`, upstream, name); err != nil {
			return err
		}
	}
	for name, p := range next.pins {
		if p == old.pins[name] {
			continue
		}
		_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO upstream_tools (upstream, tool, pinned, seen, shown) VALUES (?, ?, ?, ?, ?)`,
			upstream, name, p.pinned, p.seen, p.shown)
		if err != nil {
			return err
		}
	}
	return tx.Commit()
}

func databaseError(err error) error {
	return problem.Private(problem.Unavailable, "cannot use the pins of lent tools: %w", err).
		Saying("iris cannot use its database").WithHint("check the free space and the permissions of iris.db")
}
