package idlesleep

import (
	"context"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/power"
)

func TestEachDesktopGetsAHoldThatLeavesSuspendAlone(t *testing.T) {
	for name, c := range map[string]struct {
		has  power.Options
		want string
	}{
		"no desktop":     {power.Options{Logind: true, WeakLocks: true}, "logind idle block"},
		"KDE":            {power.Options{Logind: true, KDE: true}, "KDE"},
		"GNOME":          {power.Options{Logind: true, WeakLocks: true, GNOME: true}, "GNOME 4"},
		"an older GNOME": {power.Options{Logind: true, GNOME: true}, "logind idle block"},
		"no logind":      {},
	} {
		t.Run(name, func(t *testing.T) {
			bus := power.Start(t, c.has)
			for _, entry := range bus.Env() {
				variable, address, _ := strings.Cut(entry, "=")
				t.Setenv(variable, address)
			}
			ctx, cancel := context.WithCancel(t.Context())
			release, err := hold(ctx)
			cancel()
			if c.want == "" {
				if err == nil {
					t.Fatal("there is a hold")
				}
				return
			}
			testbed.Must(t, err)
			bus.Await(c.want)
			release()
			bus.Await()
		})
	}
}
