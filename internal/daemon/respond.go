package daemon

import (
	"context"
	"fmt"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/ops"
)

// respond carries out an automatic response and records it. Like every
// withdrawal, it acts first, so that a broken audit log can't prevent it.
func (w *wiring) respond(a monitor.Alert, response string) (announcement string) {
	r := ops.Respond(w.env, a.Team, response)
	if r == nil {
		return ""
	}
	announcement = fmt.Sprintf("%s was %s in response to %s; to undo this, run \"%s\"", a.Team, r.Done, a.Name, r.Undo)
	if r.Err != nil {
		announcement += "; it holds only while the daemon runs: " + problem.Public(r.Err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	w.daemon.reporter.record(ctx, r.Event, a.Team, announcement)
	return announcement
}
