package trust

import (
	"errors"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/keystore"
	"github.com/iris-teams/iris/pkg/team"
)

var must = testbed.Must

func TestSecurityOldKeyLastsOnlyForAProcessThatStillHoldsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const name = "team-inanna"
		ctx, home := t.Context(), t.TempDir()
		db, err := store.Open(ctx, filepath.Join(home, "iris.db"), migrations.State)
		must(t, err)
		defer func() { _ = db.Close() }()
		secrets, err := keystore.Open(ctx, home, keystore.File, keystore.Options{})
		must(t, err)
		r, err := Open(ctx, db, secrets, home)
		must(t, err)
		hand := func(binding string) string {
			key, err := r.KeyFor(ctx, name, binding)
			must(t, err)
			return key
		}
		want := func(key, binding string, want error) {
			t.Helper()
			if _, _, err := r.Verify(name, key, binding); !errors.Is(err, want) {
				t.Fatalf("the %s process gets %v, want %v", binding, err, want)
			}
		}
		r.Bind(team.Binding{ID: "idle", Conversation: team.ID{Team: name}})
		r.Bind(team.Binding{ID: "busy", Conversation: team.ID{Team: name}})
		old := hand("idle")
		hand("busy")

		must(t, r.Rotate(ctx, name, Aged))
		current := hand("idle")
		want(old, "idle", nil)
		time.Sleep(rotationOverlap)
		want(old, "idle", ErrBadKey)
		want(current, "idle", nil)
		want(old, "busy", nil)
		hand("busy")
		want(old, "busy", nil) // a request may be on its way
		want(old, "idle", ErrBadKey)
		time.Sleep(inFlightGrace)
		want(old, "busy", ErrBadKey)

		must(t, r.Rotate(ctx, name, Asked))
		hand("busy")
		must(t, r.Rotate(ctx, name, Forced))
		hand("busy")
		want(current, "busy", ErrBadKey)
	})
}
