package daemon

import (
	"context"
	"time"

	"github.com/iris-teams/iris/internal/daemon/attention"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/pkg/team"
)

// desktopTimeout bounds the wait for the desktop to take a notification.
const desktopTimeout = 5 * time.Second

// sendNotifications sends notifications until ctx ends.
func (d *daemon) sendNotifications(ctx context.Context) {
	w := attention.Watcher{
		Bus: d.parts.Events, Approvals: d.parts.Approvals, Tell: d.notify, SentAt: d.sentAt,
		Long: func() time.Duration { return d.parts.Config().Monitoring.Notifications.LongMessage.D() },
	}
	w.Run(ctx)
}

func (d *daemon) sentAt(ctx context.Context, messageID string) (time.Time, error) {
	msg, err := d.parts.Teams.Await(ctx, messageID, team.ID{}, func(team.ID) bool { return true })
	return msg.CreatedAt, err
}

func (d *daemon) notify(ctx context.Context, n attention.Notice) {
	settings := d.parts.Config().Monitoring.Notifications
	d.parts.Monitor.Tell(settings.Channels, monitor.Alert{Name: n.Name, Team: n.Team, Severity: monitor.Info, Summary: n.Text})
	if !settings.Desktop {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, desktopTimeout)
	defer cancel()
	if err := attention.Show(ctx, n); err != nil { // as on any machine without a desktop
		d.log.Debug().Err(err).Msg("no desktop notification was shown")
	}
}
