package upstream

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/iris-teams/iris/internal/base/problem"
)

// inspector is the owner and key of Inspect's connections. No team can have the name.
const inspector = "(inspect)"

// ToolState says whether a tool is offered to callers.
type ToolState string

// The states of a tool.
const (
	Lent ToolState = "lent"
	Held ToolState = "held" // it differs from its pin, or has none
)

// ToolStatus describes a tool as its upstream now lists it. All its text is the
// upstream's own, and not safe for a terminal.
type ToolStatus struct {
	Name        string          `json:"name"`   // the upstream's name for it
	LentAs      string          `json:"lentAs"` // UPSTREAM__TOOL
	Description string          `json:"description"`
	State       ToolState       `json:"state"`
	Pinned      json.RawMessage `json:"pinned,omitempty"` // only when held, and not for a new tool
	New         json.RawMessage `json:"new,omitempty"`    // only when held
	Digest      string          `json:"digest,omitempty"` // of New, for an approval to name it by
}

// shownDifferently stands in pin.shown once two reviews have differed on a tool.
// iris cannot tell which of them an approver saw, so only a digest approves it.
const shownDifferently = "?"

func (p pin) reviewed() bool { return p.shown != "" }

// digest names the definition that was last listed. It has 128 bits, because the
// upstream writes every definition and could search for two with one shorter digest.
func (p pin) digest() string {
	sum := sha256.Sum256([]byte(p.seen))
	return hex.EncodeToString(sum[:16])
}

// Inspect lists an upstream's tools now, even during a backoff, and remembers
// the changes that it reports for Approve.
func (m *Manager) Inspect(ctx context.Context, upstream string) ([]ToolStatus, error) {
	if err := m.listNow(ctx, upstream); err != nil {
		return nil, err
	}
	tools := []ToolStatus{}
	err := m.revise(ctx, upstream, func(b *pinSet) error {
		firstReview := len(b.names(pin.reviewed)) == 0
		for _, name := range b.names(func(pin) bool { return true }) {
			p := b.pins[name]
			switch {
			case p.held() && firstReview:
				p.shown = p.seen
			case p.held() && p.shown != p.seen, !p.held() && p.reviewed():
				p.shown = shownDifferently
			}
			b.pins[name] = p
			if p.seen != "" {
				tools = append(tools, p.status(upstream, name))
			}
		}
		return nil
	})
	return tools, err
}

// Probe lists an upstream's tools as Inspect does, but only counts them. Approve
// does not treat them as reviewed.
func (m *Manager) Probe(ctx context.Context, upstream string) (lent, held int, err error) {
	if err := m.listNow(ctx, upstream); err != nil {
		return 0, 0, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	b := m.pinSets[upstream]
	return len(b.names(pin.lent)), len(b.names(pin.held)), nil
}

func (p pin) status(upstream, name string) ToolStatus {
	t := ToolStatus{Name: name, LentAs: upstream + separator + name, State: Lent}
	if d, err := parseDefinition([]byte(p.seen)); err == nil {
		t.Description, _ = d["description"].(string)
	}
	if p.held() {
		t.State = Held
		t.Pinned = json.RawMessage(p.pinned)
		t.New = json.RawMessage(p.seen)
		t.Digest = p.digest()
	}
	return t
}

func (m *Manager) listNow(ctx context.Context, upstream string) error {
	for retried := false; ; retried = true {
		s, err := m.acquireForListing(upstream)
		if err != nil {
			return err
		}
		limited, cancel := context.WithTimeout(ctx, s.server.cfg.Timeout.D())
		if err = s.wait(limited); err == nil {
			err = s.refresh(limited)
		}
		cancel()
		unsent := errors.Is(err, errUnsent)
		if unsent {
			m.retire(s)
		}
		m.letGo(s, inspector)
		if err == nil {
			return nil
		}
		if !unsent || retried {
			return s.server.explain(err)
		}
	}
}

// acquireForListing returns a connection whose next refresh will list the tools. It
// starts a new one, which ends with letGo. It uses a running one instead if the
// upstream is shared, or if no more can be started.
func (m *Manager) acquireForListing(upstream string) (*connection, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sv := m.servers[upstream]
	if sv == nil {
		return nil, unknownUpstream(upstream)
	}
	var running *connection
	for _, s := range sv.connections {
		if s.ctx.Err() == nil {
			running = s
		}
	}
	if running == nil || !sv.cfg.Shared {
		s, err := m.start(sv, inspector, 0)
		if err == nil {
			s.users[inspector]++
		}
		if err == nil || running == nil {
			return s, err
		}
	}
	running.changes.Add(1)
	running.users[inspector]++
	return running, nil
}

// Approve pins the held definitions of tools, or of every held tool, and returns
// their names. A tool may go by either of its names. It approves all or none, and
// does not ask the upstream again.
//
// TOOL@DIGEST approves only the definition with that [ToolStatus.Digest]. Without a
// digest, it must be the one that every review has shown, whoever asked for those.
// If none has shown any change, it is the one that is held.
func (m *Manager) Approve(ctx context.Context, upstream string, tools []string) ([]string, error) {
	if _, ok := m.catalog.Load().held[upstream]; !ok {
		return nil, unknownUpstream(upstream)
	}
	approved := []string{}
	err := m.revise(ctx, upstream, func(b *pinSet) error {
		reviewed := len(b.names(pin.reviewed)) > 0
		if len(tools) == 0 {
			tools = b.names(pin.held)
		}
		for _, tool := range tools {
			name, digest, exact := strings.Cut(tool, "@")
			name = b.ownName(upstream, name, digest)
			switch p := b.pins[name]; {
			case p.seen == "":
				return problem.New(problem.NotFound, "upstream %s has no tool %q", upstream, cut(name, maxToolName)).
					WithHint("see iris upstream tools %s", upstream)
			case exact && digest != p.digest():
				return notAsShown(upstream, name, "has changed since that definition was shown")
			case !p.held():
			case !exact && p.shown == shownDifferently:
				return notAsShown(upstream, name, "has changed between two reviews, and the approval names neither")
			case !exact && reviewed && p.shown != p.seen:
				return notAsShown(upstream, name, "has changed since it was last shown")
			default:
				b.pins[name] = pin{pinned: p.seen, seen: p.seen, tool: lend(upstream, p.seen)}
				approved = append(approved, name)
			}
		}
		if len(approved) > 0 && len(b.names(pin.held)) == 0 {
			b.forgetReviews()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(approved)
	return approved, nil
}

// ownName returns the upstream's name for a tool that may be given as UPSTREAM__TOOL.
// One tool's own name may be another's lent name; a digest tells them apart.
func (b pinSet) ownName(upstream, name, digest string) string {
	if p, ok := b.pins[name]; ok && (digest == "" || digest == p.digest()) {
		return name
	}
	return strings.TrimPrefix(name, upstream+separator)
}

func (b pinSet) forgetReviews() {
	for name, p := range b.pins {
		p.shown = ""
		b.pins[name] = p
	}
}

func notAsShown(upstream, tool, why string) error {
	return problem.New(problem.Conflict, "%s%s%s %s, so nothing was approved", upstream, separator, tool, why).
		WithHint("review it again with \"iris upstream tools %s\", and approve it as TOOL@DIGEST with the command that this prints", upstream)
}

// Forget drops an upstream's pins and ends its connections. The upstream need not
// be configured; if it is, its tools are next pinned as if new.
func (m *Manager) Forget(ctx context.Context, upstream string) error {
	m.saving.Lock()
	defer m.saving.Unlock()
	if _, err := m.opts.DB.ExecContext(ctx, `DELETE FROM upstreams WHERE name = ?`, upstream); err != nil {
		return databaseError(err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for s := range m.live {
		if s.server.name == upstream {
			s.end(errEnded)
		}
	}
	delete(m.pinSets, upstream)
	m.publish()
	return nil
}
