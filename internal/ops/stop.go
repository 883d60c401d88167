package ops

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/script"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

func stopDaemon(ctx context.Context, env *Env, call *gate.Call, a *wire.StopArgs) (*wire.Outcome, error) {
	o := &wire.Outcome{Message: "the daemon is stopping"}
	for _, c := range env.Teams.Conversations(Everyone) {
		t := env.Config().Teams[c.Team]
		if a.KeepWork && script.Detaches(t) {
			continue
		}
		switch tasks := tasksStartedBy(env, c.ID, ""); {
		case !c.UnattendedSince.IsZero():
			o.Warn(fmt.Sprintf("this gives up the work that %s was doing unattended", c.Name()))
		case c.State == team.Busy:
			o.Warn(fmt.Sprintf("this interrupts the message that %s is working on for %s", c.Name(), access.ParseChain(c.Caller)))
		case tasks > 0:
			o.Warn(fmt.Sprintf("this ends background tasks of %s: %d", c.Name(), tasks))
		}
	}
	if !a.KeepWork {
		for _, s := range oneForEachTeam(env.EndAllWork()) {
			o.Warn(describeStop(call, s) + "; iris " + triesAtStart)
		}
		if env.Teams.Unstored(Everyone) {
			o.Warn(stopNotStored)
		}
	}
	context.AfterFunc(ctx, env.Daemon.Stop)        // once this request is recorded and answered
	time.AfterFunc(3*time.Second, env.Daemon.Stop) // or without, on a stalled disk
	return o, nil
}

const triesAtStart = `tries again when the daemon starts, and at each "iris daemon stop"`

// EndAllWork ends every Claude, for a daemon that is stopping or not running. It returns the
// stops that are unconfirmed.
func (p *Parts) EndAllWork() []host.Stop {
	p.Teams.Close()
	return p.Hosts.EndLeftovers(Everyone, stopWait)
}
