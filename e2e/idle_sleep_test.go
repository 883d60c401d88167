package e2e

import (
	"testing"

	"github.com/iris-teams/iris/e2e/rig"
	"github.com/iris-teams/iris/internal/testbed/power"
	"github.com/iris-teams/iris/internal/wire"
)

func TestALocalTurnHoldsOffIdleSleep(t *testing.T) {
	t.Parallel()
	const lock = "logind idle block"
	bus := power.Start(t, power.Options{Logind: true})
	r := rig.New(t)
	r.Env = append(r.Env, bus.Env()...)
	r.Local("alpha")
	r.Local("beta")

	first := r.Post("alpha", ":hold work")
	bus.Await(lock)
	r.Settings(rig.M{"keepMachineAwake": false})
	bus.Await()
	r.Settings(rig.M{"keepMachineAwake": true})
	bus.Await(lock)

	// This Claude starts during the hold, and outlives the daemon. It must not have inherited the lock.
	second := r.Post("beta", ":hold work")
	r.Reaches("work", 2)
	r.Crash()
	bus.Await()
	r.Run("daemon", "start")
	bus.Await(lock)

	r.Model.Release("work")
	r.Ends(first, wire.Done)
	r.Ends(second, wire.Done)
	bus.Await()
}
