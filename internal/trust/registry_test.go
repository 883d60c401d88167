package trust

import (
	"context"
	"database/sql"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

// disk is a database and a keystore in memory, beside a real folder of marks.
type disk struct {
	Database
	t    *testing.T
	home string

	mu      sync.Mutex
	rows    map[string]TeamAccess
	secrets map[string]string
	// dbErr and keysErr break each store. writing runs during each write of a row.
	dbErr, keysErr error
	writing        func()
}

func newDisk(t *testing.T) *disk {
	return &disk{t: t, home: t.TempDir(), rows: map[string]TeamAccess{}, secrets: map[string]string{}, writing: func() {}}
}

func (d *disk) SelectContext(_ context.Context, dest any, _ string, _ ...any) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if list, ok := dest.(*[]TeamAccess); ok {
		*list = slices.Collect(maps.Values(d.rows))
	}
	return d.dbErr
}

func (d *disk) NamedExec(_ string, row any) (sql.Result, error) {
	d.writing()
	d.mu.Lock()
	defer d.mu.Unlock()
	if s, ok := row.(TeamAccess); ok && d.dbErr == nil {
		s.LockedDown = false // it has no column
		d.rows[s.Team] = s
	}
	return nil, d.dbErr
}

func (d *disk) Get(_ context.Context, name string) (string, error) {
	if d.keysErr == nil && d.secrets[name] == "" {
		return "", keystore.ErrNotFound
	}
	return d.secrets[name], d.keysErr
}

func (d *disk) Set(_ context.Context, name, secret string) error {
	if d.keysErr == nil {
		d.secrets[name] = secret
	}
	return d.keysErr
}

func (d *disk) Delete(ctx context.Context, name string) error { return d.Set(ctx, name, "") }

// backUp returns the function that puts both stores back as they are now.
func (d *disk) backUp() (restore func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	rows, secrets := maps.Clone(d.rows), maps.Clone(d.secrets)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.rows, d.secrets = maps.Clone(rows), maps.Clone(secrets)
	}
}

// start opens a Registry in which each of two teams has a process, bound under its own name.
func (d *disk) start() *Registry {
	d.t.Helper()
	r, err := Open(d.t.Context(), d, d, d.home)
	must(d.t, err)
	for _, name := range []string{"inanna", "enki"} {
		r.Bind(team.Binding{ID: name, Conversation: team.ID{Team: name}})
	}
	return r
}

func (d *disk) hand(r *Registry, name string) string {
	d.t.Helper()
	key, err := r.KeyFor(d.t.Context(), name, name)
	must(d.t, err)
	return key
}

func TestSecurityADoorTakesOnlyItsOwnKeyAndBindings(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	own, other := d.hand(r, "inanna"), d.hand(r, "enki")
	r.Bind(team.Binding{ID: "ended", Conversation: team.ID{Team: "inanna"}})
	r.Unbind("ended")
	for _, c := range []struct {
		key, binding string
		want         error
	}{
		{own, "inanna", nil}, {"", "inanna", ErrNoKey}, {own + "x", "inanna", ErrBadKey}, {other, "inanna", ErrOtherTeam},
		{other, "enki", ErrOtherTeam}, {own, "enki", ErrWrongBinding}, {own, "ended", ErrWrongBinding}, {own, "", ErrWrongBinding},
	} {
		if _, _, err := r.Verify("inanna", c.key, c.binding); !errors.Is(err, c.want) {
			t.Errorf("the key %.12q with the binding %q gets %v, want %v", c.key, c.binding, err, c.want)
		}
	}
	if d.hand(d.start(), "inanna") != own || !r.Knows("inanna") || r.Knows("ghost") {
		t.Error("a restart should keep the key, and only teams with a record are known")
	}
}

// lockedSecrets is a locked keychain behind a cache: it can be read, but not written.
type lockedSecrets struct{ Secrets }

func (lockedSecrets) Set(context.Context, string, string) error { return errors.New("locked") }

func TestAFailedRotationKeepsTheKey(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	key := d.hand(r, "inanna")
	r.secrets = lockedSecrets{d}
	if r.Rotate(t.Context(), "inanna", Asked) == nil || d.hand(d.start(), "inanna") != key {
		t.Fatal("want an error, and the same key after a restart")
	}
}

func TestProcessesAreToldOfNewKeys(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	for why, want := range map[Rotation]team.Need{Aged: team.NeedsDoor, Asked: team.NeedsDoor, Forced: team.NeedsDoorNow} {
		d.hand(r, "inanna")
		before, calls := r.Needs("inanna"), r.Calls("inanna")
		must(t, r.Rotate(t.Context(), "inanna", why))
		if before != team.NeedsNothing || r.Needs("inanna") != want || r.Needs("nobody") != team.NeedsNothing || (calls.Err() != nil) != (why == Forced) {
			t.Errorf("rotation %d: the process needs %d, and its calls have %v", why, r.Needs("inanna"), calls.Err())
		}
	}
}

// Through any history of withdrawals, rotations, backups and restores, a key
// that was replaced never returns and a withdrawal is never lifted unasked.
func TestSecurityNoRestoreGivesAccessBack(t *testing.T) {
	for seed := range uint64(12) {
		d, random, ctx := newDisk(t), rand.New(rand.NewPCG(seed, 0)), t.Context()
		r, restore := d.start(), d.backUp()
		withdrawn, dead, key := map[Withdrawal]bool{}, map[string]bool{}, ""
		for step := range 40 {
			switch random.IntN(8) {
			case 0:
				w := []Withdrawal{Revoke, Disable, KillTunnel}[random.IntN(3)]
				must(t, r.Withdraw("inanna", w)())
				withdrawn[w], dead[key] = true, dead[key] || w == Revoke
			case 1, 2:
				must(t, r.Rotate(ctx, "inanna", Forced))
				withdrawn[Revoke], dead[key] = false, true
			case 3:
				must(t, r.Update("inanna", func(s *TeamAccess) { s.Disabled, s.TunnelKilled = false, false }))
				withdrawn[Disable], withdrawn[KillTunnel] = false, false
			case 4:
				must(t, r.Forget(ctx, "inanna"))
				dead[key] = true
			case 5:
				restore = d.backUp()
			default:
				restore()
				r = d.start()
			}
			for w, holds := range withdrawn {
				if holds && !r.TeamAccess("inanna").inForce()[w] {
					t.Fatalf("seed %d, step %d: no longer %s", seed, step, w)
				}
			}
			if handed, err := r.KeyFor(ctx, "inanna", "inanna"); (err == nil) == r.TeamAccess("inanna").Revoked() || (err == nil && dead[handed]) {
				t.Fatalf("seed %d, step %d: KeyFor gives %v, or a dead key, to %+v", seed, step, err, r.TeamAccess("inanna"))
			} else if err == nil {
				key = handed
			}
		}
	}
}

func TestSecurityAWithdrawalNeedsNeitherStore(t *testing.T) {
	d, broken := newDisk(t), errors.New("broken")
	r := d.start()
	key, calls := d.hand(r, "inanna"), r.Calls("inanna")
	d.dbErr, d.keysErr = broken, broken
	must(t, r.Withdraw("inanna", Revoke)())
	if _, _, err := r.Verify("inanna", key, "inanna"); err == nil || calls.Err() == nil {
		t.Fatalf("the key gets %v, and its calls have %v", err, calls.Err())
	}
	if r.Rotate(t.Context(), "inanna", Asked) == nil || r.LoadKey(t.Context(), "enki") == nil || !r.TeamAccess("inanna").Revoked() {
		t.Fatal("access was granted with nowhere to store it")
	}
	if _, err := Open(t.Context(), d, d, d.home); err == nil {
		t.Fatal("an unreadable table was taken for an empty one")
	}

	// With no marks either, the caller hears that it was not stored.
	dir := filepath.Join(d.home, "withdrawn")
	must(t, errors.Join(os.RemoveAll(dir), os.WriteFile(dir, nil, 0o600)))
	if r.Withdraw("enki", Disable)() == nil || !r.TeamAccess("enki").Disabled {
		t.Fatal("want an error, and the withdrawal in force all the same")
	}
}

func TestSecurityASlowGrantDoesNotUndoALaterWithdrawal(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	d.writing = func() { r.Withdraw("inanna", Revoke) }
	if r.Rotate(t.Context(), "inanna", Asked) == nil || !r.TeamAccess("inanna").Revoked() {
		t.Fatal("the rotation lifted a revocation that came after it")
	}
	d.writing = func() {}
	if r.Rotate(t.Context(), "inanna", Aged) == nil || !r.TeamAccess("inanna").Revoked() {
		t.Fatal("age lifted a revocation")
	}
}
