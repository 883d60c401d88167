package host

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/script"
)

// record is a row of the processes table: a Claude that was started, and has not
// been seen to end.
type record struct {
	handle string
	setup  setup
}

// setup is what a process was given. It is stored as JSON, and holds no secret.
type setup struct {
	Settings string        // see settingsDigest
	Beat     time.Duration // how often its host must hear from iris
	door.Given
}

// settingsDigest covers the folder, and the part of a team's config, that a launch script is made from.
func settingsDigest(t config.Team, folder string) string {
	text, _ := json.Marshal([]any{folder, t.ClaudePath, t.Env, t.DetachTimeout, t.MTLS, t.TokenTTL > 0})
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

func (h *Hosts) records(ctx context.Context, name, place string) ([]record, error) {
	var rows []struct{ Handle, Setup string }
	if err := h.DB.SelectContext(ctx, &rows, `SELECT handle, setup FROM processes WHERE team = ? AND place = ?`, name, place); err != nil {
		return nil, err
	}
	list := make([]record, len(rows))
	for i, row := range rows {
		list[i] = record{row.Handle, setup{Beat: time.Second}}
		_ = json.Unmarshal([]byte(row.Setup), &list[i].setup) // without it, the process can still be ended
	}
	return list, nil
}

// store records the process, so that it can be found again after a crash.
func (p *hosted) store() error {
	text, _ := json.Marshal(setup{Settings: p.settings, Beat: p.beat, Given: p.client.Given()})
	_, err := p.hosts.DB.Exec(`INSERT OR REPLACE INTO processes (team, place, handle, setup) VALUES (?, ?, ?, ?)`,
		p.link.name, p.link.place, p.rawHandle, string(text))
	if err != nil {
		return problem.Private(problem.Unavailable, "cannot record the process: %w", err).WithHint("check the free space in the iris home")
	}
	return nil
}

// reapLeftovers ends the team's processes that an earlier run or a lost link left
// behind, except those that a conversation means to attach to. It returns the door's
// port that those still use, or 0. It needs the lock of the team's slot.
func (h *Hosts) reapLeftovers(ctx context.Context, l *link) (port int, err error) {
	records, err := h.records(ctx, l.name, l.place)
	if err != nil {
		return 0, err
	}
	inUse := h.handlesInUse()
	for _, r := range records {
		switch {
		case inUse[r.handle]:
		case h.Wanted(r.handle):
			port = max(port, r.setup.Port)
			l.site.Expect(r.setup.Given)
		default:
			if err := h.reap(ctx, l, r.handle); err != nil {
				return 0, err
			}
		}
	}
	return port, nil
}

// handlesInUse returns the handles of the processes whose link is alive.
func (h *Hosts) handlesInUse() map[string]bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	inUse := map[string]bool{}
	for p := range h.processes {
		inUse[p.rawHandle] = inUse[p.rawHandle] || p.link.Err() == nil
	}
	return inUse
}

// reap ends a recorded process, unless its pid now belongs to another, and deletes
// the record.
func (h *Hosts) reap(ctx context.Context, l *link, record string) error {
	if handle, ok := script.ParseHandle(record); ok {
		if _, err := l.runScript(ctx, handle.Reap()); err != nil {
			return err
		}
	}
	h.forget(l.name, record)
	return nil
}

func (h *Hosts) forget(name, record string) {
	if _, err := h.DB.Exec(`DELETE FROM processes WHERE team = ? AND handle = ?`, name, record); err != nil {
		h.Log.Error().Str("team", name).Err(err).Msg("an ended process is still on record")
	}
}
