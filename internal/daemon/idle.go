package daemon

import (
	"context"
	"runtime/debug"
	"time"
)

// quietTime is how long after the last activity the daemon counts as idle.
const quietTime = 2 * time.Second

// stir notes activity. It never blocks.
func (d *daemon) stir() {
	select {
	case d.stirred <- struct{}{}:
	default:
	}
}

// shrinkWhenIdle hands memory back after start-up, and after each spell of
// work. Left alone, an idle Go program keeps it for minutes.
func (d *daemon) shrinkWhenIdle(ctx context.Context) {
	for {
		debug.FreeOSMemory()
		releaseCode()
		select {
		case <-ctx.Done():
			return
		case <-d.stirred:
		}
		for quiet := false; !quiet; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(quietTime):
			}
			select {
			case <-d.stirred:
			default:
				quiet = true
			}
		}
	}
}
