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
	"github.com/iris-teams/iris/pkg/team"
)

// record is a Claude that was started, and that iris has not finished with. Each is a row
// of the processes table, and is kept in memory too, so that a stop needs no database.
type record struct {
	recordKey
	place string
	setup setup

	// These are for a leftover, and are not stored.
	ended    bool  // it was seen to end, and its spool was kept
	failures int   // of the attempts to end it
	err      error // why the last one failed
}

type recordKey struct{ team, handle string }

// setup is what a process was given. It is stored as JSON, and holds no secret.
type setup struct {
	Settings string        // see settingsDigest
	Beat     time.Duration // how often its host must hear from iris
	door.Given

	Caller        string
	Session       string
	DetachTimeout time.Duration
	Way           way
	StoppedAt     time.Time `json:",omitzero"` // when it became a leftover
}

// way is how to reach a process's host, also after its team has left it or the config.
type way struct {
	Remote, Identity   string
	Port               int
	StrictHostKey      *bool
	ExtraSSHArgs       []string
	Sources, Countries []string
	CountryDatabase    string
}

func wayOf(t config.Team) way {
	o := t.RemoteOptions
	return way{t.Remote, o.Identity, o.Port, o.StrictHostKeyChecking, o.ExtraSSHArgs, t.AllowedSources, t.AllowedCountries, t.CountryDatabase}
}

func (w way) team() config.Team {
	return config.Team{
		Remote:         w.Remote,
		RemoteOptions:  config.RemoteOptions{Identity: w.Identity, Port: w.Port, StrictHostKeyChecking: w.StrictHostKey, ExtraSSHArgs: w.ExtraSSHArgs},
		AllowedSources: w.Sources, AllowedCountries: w.Countries, CountryDatabase: w.CountryDatabase,
	}
}

// newSetup describes a process that is about to start.
func newSetup(t config.Team, l team.Launch) setup {
	return setup{
		Settings: settingsDigest(t, l.Binding.Folder), Beat: script.BeatEvery(t),
		Caller: l.Binding.Conversation.Caller, Session: l.Options.SessionID, DetachTimeout: t.DetachTimeout.D(), Way: wayOf(t),
	}
}

// settingsDigest covers the folder, and the part of a team's config, that a launch script is made from.
func settingsDigest(t config.Team, folder string) string {
	text, _ := json.Marshal([]any{folder, t.ClaudePath, t.Env, t.DetachTimeout, t.MTLS, t.TokenTTL > 0})
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

// Load reads the records that the last run left. It must come before any other use of Hosts.
func (h *Hosts) Load(ctx context.Context) error {
	var rows []struct{ Team, Place, Handle, Setup string }
	if err := h.DB.SelectContext(ctx, &rows, `SELECT team, place, handle, setup FROM processes`); err != nil {
		return fmt.Errorf("reading the record of processes: %w", err)
	}
	for _, row := range rows {
		r := &record{recordKey: recordKey{row.Team, row.Handle}, place: row.Place, setup: setup{Beat: time.Second}}
		_ = json.Unmarshal([]byte(row.Setup), &r.setup) // without it, the process can still be ended
		// A record from an earlier release has no Way, so take its team's while that is still there.
		if t := h.Config().Teams[r.team]; t.Place() == r.place && r.setup.Way.team().Place() != r.place {
			r.setup.Way = wayOf(t)
			r.setup.DetachTimeout = t.DetachTimeout.D()
			h.storeSetup(ctx, *r)
		}
		h.records[r.recordKey] = r
	}
	return nil
}

// idleRecords returns copies of the matching records whose process no live link is using.
func (h *Hosts) idleRecords(match func(team.ID) bool) (list []record) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for key, r := range h.records {
		if match(r.conversation()) && !h.inUse(key) {
			list = append(list, *r)
		}
	}
	return list
}

// inUse needs h.mu.
func (h *Hosts) inUse(key recordKey) bool {
	for p := range h.processes {
		if p.key() == key && p.link.Err() == nil {
			return true
		}
	}
	return false
}

func (h *Hosts) record(key recordKey) (r record, found bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if r := h.records[key]; r != nil {
		return *r, true
	}
	return r, false
}

// changeRecord edits a record in memory, if it is still there.
func (h *Hosts) changeRecord(key recordKey, edit func(*record)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if r := h.records[key]; r != nil {
		edit(r)
		h.sweeps.announce()
	}
}

func (p *hosted) key() recordKey { return recordKey{p.link.name, p.rawHandle} }

// store records the process, so that it can be found again after a crash.
func (p *hosted) store() error {
	h := p.hosts
	r := &record{recordKey: p.key(), place: p.link.place, setup: p.setup}
	r.setup.Given = p.client.Given()
	text, _ := json.Marshal(r.setup)
	h.mu.Lock()
	h.records[r.recordKey] = r
	h.mu.Unlock()
	_, err := h.DB.Exec(`INSERT OR REPLACE INTO processes (team, place, handle, setup) VALUES (?, ?, ?, ?)`, r.team, r.place, r.handle, string(text))
	if err != nil {
		return problem.Private(problem.Unavailable, "cannot record the process: %w", err).WithHint("check the free space in the iris home")
	}
	return nil
}

// storeSetup writes a record's setup again. After a failure, the next run knows less of
// the process, but still ends it.
func (h *Hosts) storeSetup(ctx context.Context, r record) {
	text, _ := json.Marshal(r.setup)
	_, _ = h.DB.ExecContext(ctx, `UPDATE processes SET setup = ? WHERE team = ? AND handle = ?`, string(text), r.team, r.handle)
}

// forget deletes a record. If the row stays, the next run ends that process again, which does no harm.
func (h *Hosts) forget(key recordKey) {
	if _, err := h.DB.Exec(`DELETE FROM processes WHERE team = ? AND handle = ?`, key.team, key.handle); err != nil {
		h.Log.Error().Str("team", key.team).Err(err).Msg("an ended process is still on record")
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.records, key)
	h.sweeps.announce()
}
