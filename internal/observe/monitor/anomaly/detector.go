// Package anomaly compares each team's calls with its own history in the audit
// log. It reports a first use of a tool or target, and a rate far above the norm.
package anomaly

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/audit"
)

const (
	follower = "anomalies"
	// readDelay is how long the detector waits after a commit, so that it reads many
	// entries at once.
	readDelay = 2 * time.Second
	// A batch is read page by page, and ends in one write to the database.
	pageSize      = 500
	pagesPerBatch = 100
	// Calls older than stale are learned from, but raise no alert. Otherwise old
	// history would raise alerts when it is first read.
	stale = 24 * time.Hour
)

// Detector follows the audit log.
type Detector struct {
	db       *sqlx.DB
	audit    *audit.Log
	log      zerolog.Logger
	report   func(Finding)
	cfg      atomic.Pointer[config.Config]
	reloaded loop.Signal

	// The rest belongs to Run.
	cursor int64
	teams  map[string]*habits // nil until loaded
}

// New returns a detector that calls report from Run's goroutine.
func New(db *sqlx.DB, auditLog *audit.Log, log zerolog.Logger, report func(Finding)) *Detector {
	return &Detector{db: db, audit: auditLog, log: log, report: report, reloaded: loop.NewSignal()}
}

// Configure sets the teams to watch, and whether to watch at all.
func (d *Detector) Configure(cfg *config.Config) {
	d.cfg.Store(cfg)
	d.reloaded.Notify()
}

// Run blocks until ctx ends.
func (d *Detector) Run(ctx context.Context) {
	for failures := 0; ctx.Err() == nil; {
		cfg := d.cfg.Load()
		if cfg == nil || !cfg.Monitoring.Anomalies.Enabled {
			loop.Wait(ctx, d.reloaded, time.Time{})
			continue
		}
		changed := d.audit.Changed() // before reading, so that no commit is missed
		caughtUp, err := d.batch(ctx, cfg)
		if err != nil && ctx.Err() == nil {
			failures++
			d.teams = nil // go back to what was saved
			d.log.Warn().Err(err).Msg("cannot look for anomalies yet")
			loop.Sleep(ctx, loop.Retries.Pause(failures))
			continue
		}
		failures = 0
		if caughtUp && loop.Wait(ctx, changed, time.Time{}) {
			loop.Sleep(ctx, readDelay)
		}
	}
}

// batch reads on from the cursor, saves what it learned, and reports it.
func (d *Detector) batch(ctx context.Context, cfg *config.Config) (caughtUp bool, err error) {
	if d.teams == nil {
		if err := d.load(ctx); err != nil {
			return false, err
		}
	}
	// Read only up to the present end of the log, since a busy log keeps growing.
	head, err := d.audit.Reader().Head(ctx)
	if err != nil {
		return false, err
	}
	seen, from := map[string]*novelties{}, d.cursor
	for page := 0; page < pagesPerBatch && !caughtUp; page++ {
		entries, next, err := d.audit.Reader().Settled(ctx, d.cursor, pageSize)
		if err != nil {
			return false, err
		}
		now := time.Now()
		for i := range entries {
			d.observe(cfg, &entries[i], now, seen)
		}
		caughtUp, d.cursor = next >= head || next == d.cursor, next
	}
	// If nothing was learned and the cursor has moved little, skip the write. Reading
	// those entries again after a restart is cheaper.
	if len(seen) == 0 && d.cursor/pageSize == from/pageSize {
		return caughtUp, nil
	}
	if err := d.save(ctx, seen); err != nil {
		return false, err
	}
	for _, team := range slices.Sorted(maps.Keys(seen)) {
		for _, finding := range seen[team].findings(team) {
			d.report(finding)
		}
	}
	return caughtUp, nil
}

// responsible returns the team that a call is attributed to. A call that a local
// team makes for a remote one is attributed to the remote team. Otherwise a guest
// could trigger an automatic response against the team that serves it. For the same
// reason it returns "" when one remote team works for another.
func responsible(cfg *config.Config, e *audit.Entry) string {
	remote := func(name string) bool {
		t, known := cfg.Teams[name]
		return !known || t.IsRemote()
	}
	chain := access.ParseChain(e.Chain)
	for _, name := range slices.Backward(chain) {
		if !remote(name) {
			continue
		}
		if slices.ContainsFunc(chain[:slices.Index(chain, name)], remote) {
			return ""
		}
		return name
	}
	return e.SourceTeam
}

func (d *Detector) observe(cfg *config.Config, e *audit.Entry, now time.Time, seen map[string]*novelties) {
	team := responsible(cfg, e)
	if _, configured := cfg.Teams[team]; !configured || e.Event != audit.EventCall || !e.Authenticated {
		return
	}
	// Entries come in the order in which they ended, so that is their time here.
	at := e.Timestamp.Add(time.Duration(e.DurationMS) * time.Millisecond)
	if d.teams[team] == nil {
		d.teams[team] = &habits{FirstCall: at}
	}
	if seen[team] == nil {
		seen[team] = &novelties{}
	}
	h, n := d.teams[team], seen[team]
	learning := cfg.Monitoring.Anomalies.LearningPeriod.D()
	tell := now.Sub(at) < stale && (learning == 0 || at.Sub(h.FirstCall) >= learning)

	if h.count(at, max(e.Count, 1)) && tell {
		n.spike = fmt.Sprintf("made %d calls in the 5 minutes from %s; when busy, it usually makes %.1f",
			h.Calls, h.Window.UTC().Format("15:04 MST"), h.Norm)
	}
	// A refused call used nothing, and its names are whatever the caller made up.
	if !e.Authorized {
		return
	}
	if learn(&h.Tools, e.Tool) && tell {
		n.tools = append(n.tools, e.Tool)
	}
	if _, exists := cfg.Teams[e.TargetTeam]; exists && learn(&h.Targets, e.TargetTeam) && tell {
		n.targets = append(n.targets, e.TargetTeam)
	}
}

func (d *Detector) load(ctx context.Context) error {
	var rows []struct{ Team, Habits string }
	if err := d.db.SelectContext(ctx, &rows, "SELECT team, habits FROM team_habits"); err != nil {
		return err
	}
	cursor, err := loop.LoadCursor(ctx, d.db, d.audit.Reader(), follower)
	if err != nil {
		return err
	}
	d.cursor, d.teams = cursor, map[string]*habits{}
	for _, row := range rows {
		h := &habits{}
		if err := json.Unmarshal([]byte(row.Habits), h); err != nil {
			d.log.Warn().Err(err).Str("team", row.Team).Msg("the team's habits are unreadable and will be learned again")
			continue
		}
		d.teams[row.Team] = h
	}
	return nil
}

// save writes the habits of the teams seen together with the cursor, so that no
// call is counted twice.
func (d *Detector) save(ctx context.Context, seen map[string]*novelties) error {
	tx, err := d.db.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	for team := range seen {
		text, err := json.Marshal(d.teams[team])
		if err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, "INSERT OR REPLACE INTO team_habits (team, habits) VALUES (?, ?)", team, string(text)); err != nil {
			return err
		}
	}
	if err := loop.SaveCursor(ctx, tx, follower, d.cursor); err != nil {
		return err
	}
	return tx.Commit()
}
