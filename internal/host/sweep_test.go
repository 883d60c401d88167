//go:build unix

package host

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/team"
)

func TestIrisStopsTryingOnlyForAnOverdueProcessThatItCannotReach(t *testing.T) {
	home := t.TempDir()
	db, err := store.Open(t.Context(), filepath.Join(home, "iris.db"), migrations.State)
	testbed.Must(t, err)
	defer func() { _ = db.Close() }()
	h := New(Options{
		Config: func() *config.Config { return config.Default(home) }, DB: db, Waits: &waits.List{},
		Wanted: func(string) team.Want { return team.WantsNothing }, Changed: func() {},
	})
	defer h.Close()
	const day = 24 * time.Hour
	down := errors.New("no route to host")
	for name, c := range map[string]struct {
		age, detachTimeout time.Duration
		formerPlace        bool
		err                error
		kept               bool
	}{
		"its host is down":          {30 * day, day, false, down, true},
		"its team has left":         {day / 2, 0, true, down, true},
		"and it may run for a week": {2 * day, 7 * day, true, down, true},
		"and it is overdue":         {2 * day, day, true, down, false},
		"it is elsewhere":           {day / 2, day, false, &elsewhereError{}, true},
		"and that is long ago":      {2 * day, day, false, &elsewhereError{}, false},
	} {
		r := record{recordKey: recordKey{"team-far", name}, err: c.err, setup: setup{StoppedAt: time.Now().Add(-c.age), DetachTimeout: c.detachTimeout}}
		h.records[r.recordKey] = &r
		h.keepOrForget(r, c.formerPlace)
		if _, kept := h.record(r.recordKey); kept != c.kept {
			t.Errorf("%s: it is kept: %t", name, kept)
		}
	}
}

func TestAStoredWayLeadsToItsPlaceAndHoldsNoPassphrase(t *testing.T) {
	original := config.Team{
		Remote: "ssh devbox", AllowedSources: []string{"10.0.0.0/8"},
		RemoteOptions: config.RemoteOptions{Port: 2222, ExtraSSHArgs: []string{"-J", "gate"}, Passphrase: "secret", ForwardAgent: true},
	}
	again := wayOf(original).team()
	if again.Place() != original.Place() || addressCheck(again) == nil || again.RemoteOptions.Passphrase != "" || again.RemoteOptions.ForwardAgent {
		t.Errorf("it became %+v", again)
	}
}
