package trust

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/trust/marks"
)

// TeamAccess is a team's stored state. It outlives restarts, config reloads and
// the team's removal from the config.
type TeamAccess struct {
	Team         string `db:"team"`
	KeyIssuedAt  int64  `db:"key_issued_at"` // Unix ms, as is RevokedAt; 0 is never
	RevokedAt    int64  `db:"revoked_at"`
	Disabled     bool   `db:"disabled"`
	Strict       bool   `db:"strict_mode"`
	TunnelKilled bool   `db:"tunnel_killed"`
	CertPin      string `db:"cert_pin"`
	RenewedFrom  string `db:"renewed_from"`
	Moving       bool   `db:"-"` // see Places
	LockedDown   bool   `db:"-"` // see Lift
}

// Revoked reports whether the team's key has been revoked and not replaced.
func (s TeamAccess) Revoked() bool { return s.RevokedAt != 0 }

// Withdrawal is one way of taking access away.
type Withdrawal string

// The withdrawals.
const (
	Revoke     Withdrawal = "revoked"
	Disable    Withdrawal = "disabled"
	KillTunnel Withdrawal = "killed"
)

// Strict may be passed to Withdraw, and leaves a team only its read-only tools. It
// has a file in withdrawn/, as the other withdrawals do.
const Strict Withdrawal = "strict"

func (s TeamAccess) inForce() map[Withdrawal]bool {
	return map[Withdrawal]bool{Revoke: s.Revoked(), Disable: s.Disabled, KillTunnel: s.TunnelKilled, Strict: s.Strict}
}

func (s *TeamAccess) withdraw(w Withdrawal) {
	switch w {
	case Revoke:
		s.RevokedAt = time.Now().UnixMilli()
	case Disable:
		s.Disabled = true
	case KillTunnel:
		s.TunnelKilled = true
	case Strict:
		s.Strict = true
	}
}

// Database is iris.db.
type Database interface {
	SelectContext(ctx context.Context, dest any, query string, args ...any) error
	NamedExec(query string, arg any) (sql.Result, error)
}

// Secrets is the keystore. Get reports a missing secret as keystore.ErrNotFound.
type Secrets interface {
	Get(ctx context.Context, name string) (string, error)
	Set(ctx context.Context, name, secret string) error
	Delete(ctx context.Context, name string) error
}

// Registry holds every team's access, keys and bindings. It answers from memory, and
// writes each change to the database.
type Registry struct {
	// Marks holds a second copy of what a restored backup must not undo. There is a
	// mark named TEAM.WITHDRAWAL for each withdrawal in force, TEAM.locked-WITHDRAWAL
	// for each that a lockdown keeps so, and one with no dot in its name for each
	// retired key or certificate.
	Marks  *marks.Set
	Places *Places

	db      Database
	secrets Secrets

	storing sync.Mutex // orders writes; never held while waiting on the keychain
	keying  sync.Mutex // one key is read or made at a time

	tokenSecret atomic.Pointer[string] // nil until a team needs tokens

	mu       sync.RWMutex
	teams    map[string]*record
	bindings map[string]*Binding
}

type record struct {
	TeamAccess
	withdrawn int // counts withdrawals, so that a slow grant can't undo a later one
	lockdown  lockdown
	keys
}

// Open loads every team's access.
func Open(ctx context.Context, db Database, secrets Secrets, home string) (*Registry, error) {
	set, err := marks.Open(filepath.Join(home, "withdrawn"))
	if err != nil {
		return nil, err
	}
	r := &Registry{Marks: set, db: db, secrets: secrets, teams: map[string]*record{}, bindings: map[string]*Binding{}}
	var stored []TeamAccess
	if err := db.SelectContext(ctx, &stored, `SELECT * FROM team_access`); err != nil {
		return nil, fmt.Errorf("reading the teams' access: %w", err)
	}
	for _, s := range stored {
		r.record(s.Team).TeamAccess = s
	}
	for _, name := range set.Names() {
		if dot := strings.LastIndexByte(name, '.'); dot > 0 {
			r.readMarks(r.record(name[:dot]))
		}
	}
	r.Places, err = openPlaces(ctx, r)
	return r, err
}

// record returns a team's record, and creates it if there is none. It needs r.mu for
// writing.
func (r *Registry) record(team string) *record {
	rec := r.teams[team]
	if rec == nil {
		rec = &record{TeamAccess: TeamAccess{Team: team}, lockdown: lockdown{}}
		rec.endCalls(nil)
		r.teams[team] = rec
	}
	return rec
}

// TeamAccess returns a team's state.
func (r *Registry) TeamAccess(team string) TeamAccess {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if rec := r.teams[team]; rec != nil {
		return rec.TeamAccess
	}
	return TeamAccess{Team: team}
}

// Knows reports whether anything is recorded under the name.
func (r *Registry) Knows(team string) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.teams[team] != nil
}

// Withdraw takes effect at once, and ends the team's open calls. It needs no
// keychain. The function it returns makes the change durable; if that fails,
// the change holds until the daemon stops.
func (r *Registry) Withdraw(team string, what ...Withdrawal) (store func() error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rec := r.record(team)
	rec.withdrawn++
	for _, w := range what {
		r.take(rec, w)
	}
	names := rec.marks()
	rec.endCalls(problem.New(problem.Forbidden, "the operator has withdrawn the access of %s", team))

	return func() error {
		// The marks go first: they are quick even when the database is stuck.
		var marking error
		for _, name := range names {
			marking = errors.Join(marking, r.Marks.Add(name))
		}
		if marking != nil {
			return r.Update(team, func(*TeamAccess) {})
		}
		stored := make(chan struct{})
		go func() {
			defer close(stored)
			_ = r.Update(team, func(*TeamAccess) {}) // if this fails, the marks hold the withdrawal
		}()
		select {
		case <-stored:
		case <-time.After(200 * time.Millisecond):
		}
		return nil
	}
}

func (w Withdrawal) mark(team string) string { return team + "." + string(w) }

// Update stores a change and then applies it. It fails, changing nothing in
// memory, if access is withdrawn meanwhile.
func (r *Registry) Update(team string, change func(*TeamAccess)) error {
	return r.update(team, func(s *TeamAccess) error { change(s); return nil }, nil)
}

// update is Update for a change that can fail. If then is not nil, it is called
// under r.mu just after the change is applied.
func (r *Registry) update(team string, change func(*TeamAccess) error, then func(*record)) error {
	r.storing.Lock()
	defer r.storing.Unlock()
	r.mu.Lock()
	rec := r.record(team)
	next, withdrawn := rec.TeamAccess, rec.withdrawn
	r.mu.Unlock()
	if err := change(&next); err != nil {
		return err
	}
	_, err := r.db.NamedExec(`INSERT OR REPLACE INTO team_access
		(team, key_issued_at, revoked_at, disabled, strict_mode, tunnel_killed, cert_pin, renewed_from)
		VALUES (:team, :key_issued_at, :revoked_at, :disabled, :strict_mode, :tunnel_killed, :cert_pin, :renewed_from)`, next)
	if err != nil {
		return problem.Private(problem.Unavailable, "cannot store the access of %s: %w", team, err).
			Saying("iris cannot use its database").WithHint("check the free space in the iris home")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if rec.withdrawn != withdrawn {
		return withdrawnMeanwhile(team)
	}
	next.Moving = rec.Moving
	rec.TeamAccess = next
	if then != nil {
		then(rec)
	}
	maps.DeleteFunc(rec.lockdown, func(w Withdrawal, _ atLift) bool { return !next.inForce()[w] })
	rec.LockedDown = len(rec.lockdown) > 0
	r.rewriteMarks(rec)
	return nil
}

// rewriteMarks makes a team's marks say what its record does. It needs r.mu.
func (r *Registry) rewriteMarks(rec *record) {
	wanted := rec.marks()
	for _, name := range wanted {
		_ = r.Marks.Add(name) // the database has it too
	}
	for w := range rec.inForce() {
		for _, name := range []string{w.lockdownMark(rec.Team), w.mark(rec.Team)} {
			if !slices.Contains(wanted, name) {
				r.Marks.Remove(name)
			}
		}
	}
}

func withdrawnMeanwhile(team string) error {
	return problem.New(problem.Conflict, "the access of %s was withdrawn meanwhile", team)
}
