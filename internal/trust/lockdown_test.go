package trust

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/iris-teams/iris/internal/base/problem"
)

func wantInForce(t *testing.T, r *Registry, want ...Withdrawal) {
	t.Helper()
	wanted := TeamAccess{}
	for _, w := range want {
		wanted.withdraw(w)
	}
	if got := r.TeamAccess("inanna").inForce(); !maps.Equal(got, wanted.inForce()) {
		t.Fatalf("in force: %v, want %v", got, want)
	}
}

func TestSecurityLiftRestoresWhatWasThere(t *testing.T) {
	for subset := range 16 {
		for _, between := range []string{"nothing", "a restart", "a restore", "a second lockdown"} {
			d := newDisk(t)
			r := d.start()
			key := d.hand(r, "inanna")
			restore := d.backUp()
			var before []Withdrawal
			for i, w := range []Withdrawal{Revoke, Disable, KillTunnel, Strict} {
				if subset&(1<<i) != 0 {
					before = append(before, w)
				}
			}
			must(t, r.Withdraw("inanna", before...)())
			must(t, r.Withdraw("inanna", Lockdown)())
			switch between {
			case "a restore":
				restore()
				r = d.start()
			case "a restart":
				r = d.start()
			case "a second lockdown":
				must(t, r.Withdraw("inanna", Lockdown)())
			}
			wantInForce(t, r, append([]Withdrawal{Revoke, Disable, KillTunnel}, before...)...)

			must(t, r.Lift(t.Context(), "inanna"))
			wantInForce(t, r, before...)
			wantInForce(t, d.start(), before...)
			restore()
			for _, r := range []*Registry{r, d.start()} {
				if handed, _ := r.KeyFor(t.Context(), "inanna", "inanna"); handed == key || r.TeamAccess("inanna").LockedDown {
					t.Fatalf("after %v and %s, the old key is back or the lockdown is", before, between)
				}
			}
		}
	}
}

func TestSecurityAWithdrawalDuringALockdownOutlastsIt(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	must(t, r.Withdraw("inanna", Lockdown)())
	must(t, r.Withdraw("inanna", Disable)())
	r = d.start()
	must(t, r.Lift(t.Context(), "inanna"))
	wantInForce(t, r, Disable)
	if err := r.Lift(t.Context(), "inanna"); problem.KindOf(err) != problem.Conflict {
		t.Fatalf("a second lift gives %v", err)
	}
	wantInForce(t, r, Disable)
}

func TestSecurityABackupsMarksLiftNothing(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	must(t, r.Withdraw("inanna", Lockdown)())
	backup := r.Marks.Names()
	must(t, r.Lift(t.Context(), "inanna"))
	must(t, r.Withdraw("inanna", KillTunnel)())
	for _, name := range backup {
		must(t, r.Marks.Add(name))
	}
	r = d.start()
	wantInForce(t, r, Revoke, Disable, KillTunnel)
	must(t, r.Lift(t.Context(), "inanna"))
	wantInForce(t, r, KillTunnel)
}

func TestALockdownCanBeUndonePartByPart(t *testing.T) {
	d := newDisk(t)
	r := d.start()
	must(t, r.Withdraw("inanna", Lockdown)())
	must(t, r.Rotate(t.Context(), "inanna", Asked))
	r = d.start()
	wantInForce(t, r, Disable, KillTunnel)
	must(t, r.Update("inanna", func(s *TeamAccess) { s.Disabled = false }))
	must(t, r.Update("inanna", func(s *TeamAccess) { s.TunnelKilled = false }))
	if r.TeamAccess("inanna").LockedDown || d.start().TeamAccess("inanna").LockedDown {
		t.Fatal("it is locked down with nothing withdrawn")
	}
}

func TestALockdownWithoutItsMarksCanBeLifted(t *testing.T) {
	d := newDisk(t)
	must(t, d.start().Withdraw("inanna", Revoke, Disable, KillTunnel, Strict)())
	must(t, os.RemoveAll(filepath.Join(d.home, "withdrawn")))
	r := d.start()
	must(t, r.Lift(t.Context(), "inanna"))
	wantInForce(t, r, Strict)
}

func TestSecurityAFailedLiftGivesNothingBack(t *testing.T) {
	broken := errors.New("broken")
	for name, fault := range map[string]func(*disk, *Registry){
		"the keystore":     func(d *disk, _ *Registry) { d.keysErr = broken },
		"the database":     func(d *disk, _ *Registry) { d.dbErr = broken },
		"another lockdown": func(d *disk, r *Registry) { d.writing = func() { r.Withdraw("inanna", Lockdown) } },
	} {
		d := newDisk(t)
		r := d.start()
		r.Withdraw("inanna", Lockdown)
		must(t, r.Update("inanna", func(*TeamAccess) {}))
		fault(d, r)
		if r.Lift(t.Context(), "inanna") == nil || !r.TeamAccess("inanna").LockedDown {
			t.Errorf("%s did not stop the lift", name)
		}
		wantInForce(t, r, Revoke, Disable, KillTunnel)
	}
}

func TestUndoGivesBackNoMoreThanWasTaken(t *testing.T) {
	for _, c := range []struct {
		state TeamAccess
		w     Withdrawal
		want  string
	}{
		{TeamAccess{Team: "a"}, Revoke, "iris rotate-key a"},
		{TeamAccess{Team: "a"}, KillTunnel, "iris team wake a"},
		{TeamAccess{Team: "a", Strict: true}, Disable, "iris enable-reverse-mcp a --strict"},
		{TeamAccess{Team: "a", Strict: true}, Strict, "iris enable-reverse-mcp a"},
		{TeamAccess{Team: "a", Strict: true}, Lockdown, "iris lockdown --lift a"},
		{TeamAccess{Team: "a", LockedDown: true}, Disable, "iris lockdown --lift a"},
	} {
		if got := c.state.Undo(c.w); got != c.want {
			t.Errorf("%+v, %s: got %q, want %q", c.state, c.w, got, c.want)
		}
	}
}
