package ops

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/team"
)

func stopDaemon(ctx context.Context, env *Env, _ *gate.Call, a *wire.StopArgs) (*wire.Outcome, error) {
	o := &wire.Outcome{Message: "the daemon is stopping"}
	for _, c := range env.Teams.Conversations(func(team.ID) bool { return true }) {
		t := env.Config().Teams[c.Team]
		if a.KeepWork && script.Detaches(t) {
			continue
		}
		switch tasks := tasksStartedBy(env, c.ID, ""); {
		case !c.UnattendedSince.IsZero():
			o.Warn(fmt.Sprintf("this gives up the work that %s was doing unattended; if its host can't be reached, that ends at detachTimeout", c.Team))
		case c.State == team.Busy:
			o.Warn(fmt.Sprintf("this interrupts the message that %s is working on for %s", c.Team, c.Caller))
		case tasks > 0:
			o.Warn(fmt.Sprintf("this ends background tasks of %s: %d", c.Team, tasks))
		}
	}
	if env.Offline && !a.KeepWork { // no daemon, but what the last one left running
		env.Teams.Close()
	}
	stop := func() { env.Daemon.Stop(a.KeepWork) }
	context.AfterFunc(ctx, stop)        // once this request is recorded and answered
	time.AfterFunc(3*time.Second, stop) // or without, on a stalled disk
	return o, nil
}
