package monitor

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
	"github.com/iris-teams/iris/internal/observe/monitor/notify"
)

const (
	quietTime = 15 * time.Minute
	// maxAlerts bounds the open alerts, and the changes that run has yet to see.
	maxAlerts = 4096
)

// lifetime is how an alert repeats and ends.
type lifetime int

const (
	untilResolved    lifetime = iota // until it is resolved
	untilQuiet                       // until quietTime goes by without a repeat
	untilQuietResent                 // as untilQuiet, but every repeat is sent
)

type openAlert struct {
	Alert
	expires time.Time // zero if it stays open until it is resolved
	// restored marks an alert from before the last restart. It expires, because
	// whatever raised it may no longer be there to resolve it. It is sent again if it
	// recurs, because it may never have been delivered.
	restored bool
}

// alertSet holds the open alerts, and is where they are deduplicated.
type alertSet struct {
	db        *sqlx.DB
	log       zerolog.Logger
	onAlert   func(Alert)
	channels  *notify.Dispatcher
	responder *responder
	changed   loop.Signal

	mu      sync.Mutex
	alerts  map[alertKey]*openAlert
	changes []Alert // sent to the channels, and not yet logged or saved
}

func newAlertSet(o Options, channels *notify.Dispatcher) *alertSet {
	return &alertSet{
		db: o.DB, log: o.Log, onAlert: o.OnAlert, channels: channels, responder: newResponder(),
		changed: loop.NewSignal(), alerts: map[alertKey]*openAlert{},
	}
}

func (b *alertSet) open(a Alert, how lifetime) {
	a = tidy(a)
	b.responder.occurred(a)
	key, next := alertKey{a.Name, a.Team}, &openAlert{Alert: a}
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.alerts[key]
	if old == nil && len(b.alerts) >= maxAlerts {
		b.log.Error().Str("alert", a.Name).Str("team", a.Team).Msg("alert dropped: too many are open")
		return
	}
	if how != untilResolved && (old == nil || !old.expires.IsZero()) {
		next.expires = time.Now().Add(quietTime)
	}
	if old != nil {
		next.Since = old.Since
		// The severity never falls, so that the resolution reaches every channel that
		// got the alert.
		if old.Severity.Rank() > a.Severity.Rank() {
			next.Severity = old.Severity
		}
	}
	b.alerts[key] = next
	if old == nil || old.restored || how == untilQuietResent || next.Severity != old.Severity {
		b.announce(next.Alert)
	}
}

func (b *alertSet) resolve(key alertKey) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closeAlert(key)
}

func (b *alertSet) resolveTeam(team string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for key := range b.alerts {
		if key.team == team {
			b.closeAlert(key)
		}
	}
}

// closeAlert needs b.mu.
func (b *alertSet) closeAlert(key alertKey) {
	if a := b.alerts[key]; a != nil {
		delete(b.alerts, key)
		a.Resolved = true
		b.announce(a.Alert)
	}
}

// announce queues an alert for the channels and for run. It needs b.mu, which makes
// sure that an alert is queued before its resolution.
func (b *alertSet) announce(a Alert) {
	b.channels.Send(a)
	if len(b.changes) < maxAlerts {
		b.changes = append(b.changes, a)
	}
	b.changed.Notify()
}

// setChannels holds the lock so that a new channel hears of each alert once.
func (b *alertSet) setChannels(channels []config.Channel) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.channels.Configure(channels, b.sorted())
}

func (b *alertSet) list() []Alert {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sorted()
}

// sorted needs b.mu.
func (b *alertSet) sorted() []Alert {
	alerts := make([]Alert, 0, len(b.alerts))
	for _, a := range b.alerts {
		alerts = append(alerts, a.Alert)
	}
	slices.SortFunc(alerts, func(x, y Alert) int {
		return cmp.Or(y.Severity.Rank()-x.Severity.Rank(), x.Since.Compare(y.Since), cmp.Compare(x.Name, y.Name), cmp.Compare(x.Team, y.Team))
	})
	return alerts
}

// run expires alerts, and logs and saves each change.
func (b *alertSet) run(ctx context.Context) {
	// The last changes are saved after ctx ends; the busy timeout bounds that.
	saving := context.WithoutCancel(ctx)
	if err := b.restore(saving); err != nil {
		b.log.Warn().Err(err).Msg("cannot read the alerts that were open at the last stop")
	}
	for alive := true; alive; {
		next := b.expire()
		b.flush(saving)
		alive = loop.Wait(ctx, b.changed, next)
	}
	b.flush(saving)
}

// expire resolves the alerts that have gone quiet, and returns when the next will.
func (b *alertSet) expire() (next time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for key, a := range b.alerts {
		if a.expires.IsZero() || time.Now().Before(a.expires) {
			next = loop.Earliest(next, a.expires)
		} else {
			b.closeAlert(key)
		}
	}
	return next
}

func (b *alertSet) flush(ctx context.Context) {
	b.mu.Lock()
	changes, open := b.changes, b.sorted()
	b.changes = nil
	b.mu.Unlock()
	if len(changes) == 0 {
		return
	}
	for _, a := range changes {
		level, message := zerolog.WarnLevel, "alert"
		if a.Resolved {
			message = "alert resolved"
		}
		if a.Resolved || a.Severity == Info {
			level = zerolog.InfoLevel
		}
		b.log.WithLevel(level).Str("alert", a.Name).Str("team", a.Team).Str("severity", string(a.Severity)).Str("summary", a.Summary).Msg(message)
		if b.onAlert != nil {
			b.onAlert(a)
		}
	}
	if err := saveAlerts(ctx, b.db, open); err != nil {
		b.log.Warn().Err(err).Msg("cannot save the open alerts")
	}
}

func (b *alertSet) restore(ctx context.Context) error {
	saved, err := loadAlerts(ctx, b.db)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, a := range saved {
		key := alertKey{a.Name, a.Team}
		if again := b.alerts[key]; again != nil {
			// It recurred before Run began, and went out under a new id. Close the old.
			if !again.Since.Equal(a.Since) {
				a.Resolved = true
				b.channels.Send(a)
				b.channels.Send(again.Alert)
			}
			continue
		}
		b.alerts[key] = &openAlert{Alert: a, expires: time.Now().Add(quietTime), restored: true}
	}
	return err
}
