package trust

import (
	"context"
	"maps"

	"github.com/iris-teams/iris/internal/base/problem"
)

// Lockdown may be passed to Withdraw. It puts each of lockdownParts in force, in a way
// that Lift can undo.
const Lockdown Withdrawal = "locked"

var lockdownParts = []Withdrawal{Revoke, Disable, KillTunnel}

// lockdown holds the withdrawals that a team's lockdown keeps in force, with what Lift
// does to each. One that is undone by its own command leaves the map.
//
// It is stored only in marks. A part of a lockdown has a mark of its own kind, and the
// ordinary mark too if it stays. So one more mark never makes Lift give more back.
type lockdown map[Withdrawal]atLift

type atLift int

const (
	ends  atLift = iota + 1
	stays        // it was also withdrawn by itself, before the lockdown or during it
)

func (w Withdrawal) lockdownMark(team string) string { return (Lockdown + "-" + w).mark(team) }

// take puts a withdrawal in force in memory. It needs r.mu for writing.
func (r *Registry) take(rec *record, w Withdrawal) {
	if w == Lockdown {
		rec.lockDown()
	} else {
		rec.withdraw(w)
	}
	if rec.lockdown[w] == ends {
		rec.lockdown[w] = stays
	}
	if rec.Revoked() {
		r.dropKeys(rec)
	}
}

func (rec *record) lockDown() {
	for _, w := range lockdownParts {
		if !rec.inForce()[w] {
			rec.lockdown[w] = ends
		} else if rec.lockdown[w] != ends {
			rec.lockdown[w] = stays
		}
		rec.withdraw(w)
	}
	rec.LockedDown = true
}

// readMarks adds to a team's stored state what its marks say.
func (r *Registry) readMarks(rec *record) {
	for w, stored := range rec.inForce() {
		byItself := r.Marks.Has(w.mark(rec.Team))
		byLockdown := r.Marks.Has(w.lockdownMark(rec.Team))
		if !stored && (byItself || byLockdown) {
			rec.withdraw(w)
		}
		if byLockdown && byItself {
			rec.lockdown[w] = stays
		} else if byLockdown {
			rec.lockdown[w] = ends
		}
	}
	rec.LockedDown = len(rec.lockdown) > 0
}

// marks returns the marks that a team should have, with the ordinary ones first: if
// writing is cut short, what is on disk must not let Lift end one that stays.
func (rec *record) marks() []string {
	var names []string
	for w, holds := range rec.inForce() {
		if holds && rec.lockdown[w] != ends {
			names = append(names, w.mark(rec.Team))
		}
	}
	for w := range rec.lockdown {
		names = append(names, w.lockdownMark(rec.Team))
	}
	return names
}

// Lift undoes a team's lockdown. What was withdrawn apart from the lockdown stays so.
// The revoked key is not given back: the team gets a new one.
//
// If all of a lockdown's parts are in force and no marks say why, it undoes them all.
func (r *Registry) Lift(ctx context.Context, team string) error {
	r.keying.Lock()
	defer r.keying.Unlock()
	r.mu.Lock()
	rec := r.record(team)
	parts := maps.Clone(rec.lockdown)
	before := rec.TeamAccess
	withdrawn := rec.withdrawn
	r.mu.Unlock()
	if !before.LockedDown {
		if !before.Revoked() || !before.Disabled || !before.TunnelKilled {
			return problem.New(problem.Conflict, "%s is not locked down", team).
				WithHint("\"iris team status %s\" shows what is withdrawn from it, and how to undo that", team)
		}
		parts = lockdown{Revoke: ends, Disable: ends, KillTunnel: ends}
	}

	var key string
	if parts[Revoke] == ends {
		var err error
		if key, err = r.storeNewKey(ctx, team); err != nil {
			return err
		}
	}
	return r.update(team, func(s *TeamAccess) error {
		r.mu.RLock()
		defer r.mu.RUnlock()
		if rec.withdrawn != withdrawn {
			return withdrawnMeanwhile(team)
		}
		if key != "" {
			s.dateNewKey()
		}
		s.Disabled = s.Disabled && parts[Disable] != ends
		s.TunnelKilled = s.TunnelKilled && parts[KillTunnel] != ends
		return nil
	}, func(rec *record) {
		clear(rec.lockdown)
		if key != "" {
			rec.current = key
		}
	})
}

// Undo returns the command that undoes one of a team's withdrawals, or the lockdown
// that keeps it in force. It leaves strict mode as it is, unless w is Strict.
func (s TeamAccess) Undo(w Withdrawal) string {
	switch {
	case w == Lockdown, s.LockedDown && w != Strict:
		return "iris lockdown --lift " + s.Team
	case w == Revoke:
		return "iris rotate-key " + s.Team
	case w == KillTunnel:
		return "iris team wake " + s.Team
	case w == Disable && s.Strict:
		return "iris enable-reverse-mcp " + s.Team + " --strict"
	}
	return "iris enable-reverse-mcp " + s.Team
}
