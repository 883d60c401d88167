package notify

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
)

// Dispatcher gives each channel a queue and a goroutine of its own, so that a
// slow one delays no other.
type Dispatcher struct {
	log     zerolog.Logger
	send    sender
	workers *loop.WorkerSet[*channel]
}

// NewDispatcher returns a dispatcher with no channels.
func NewDispatcher(log zerolog.Logger) *Dispatcher {
	return &Dispatcher{log: log, send: send, workers: loop.NewWorkerSet[*channel]()}
}

// Configure sets the channels. One that keeps its name keeps its queue; a new
// one is told of the open alerts. Calls must not overlap.
func (d *Dispatcher) Configure(channels []config.Channel, open []health.Alert) {
	old := d.workers.Members()
	var members []*channel
	for _, cfg := range channels {
		if i := slices.IndexFunc(old, func(c *channel) bool { return c.name == cfg.Name }); i >= 0 {
			old[i].configure(cfg)
			members = append(members, old[i])
			continue
		}
		c := &channel{
			name: cfg.Name, cfg: cfg, send: d.send, queued: loop.NewSignal(), edited: loop.NewSignal(),
			log: d.log.With().Str("channel", cfg.Name).Logger(),
		}
		for _, a := range open {
			c.offer(a)
		}
		members = append(members, c)
	}
	d.workers.Set(members)
}

// Run delivers until ctx ends.
func (d *Dispatcher) Run(ctx context.Context) { d.workers.Run(ctx) }

// Send queues a for the channels that want its severity. It never blocks.
func (d *Dispatcher) Send(a health.Alert) {
	for _, c := range d.workers.Members() {
		c.offer(a)
	}
}

// SendTo queues a for the named channels, whatever severities they want.
func (d *Dispatcher) SendTo(names []string, a health.Alert) {
	for _, c := range d.workers.Members() {
		if slices.Contains(names, c.name) {
			c.enqueue(a)
		}
	}
}

// Problems returns an error for each channel whose last attempt failed.
func (d *Dispatcher) Problems() []error {
	var problems []error
	for _, c := range d.workers.Members() {
		if err := c.problem(); err != nil {
			problems = append(problems, err)
		}
	}
	return problems
}

// Test sends one alert to every channel at once, whatever its severities, with
// no retry. It resolves the incident that this opens in PagerDuty.
func (d *Dispatcher) Test(ctx context.Context) []health.ChannelResult {
	channels := d.workers.Members()
	results := make([]health.ChannelResult, len(channels))
	var wg sync.WaitGroup
	for i, c := range channels {
		wg.Go(func() {
			a := health.Alert{Name: "Test", Severity: health.Info, Summary: "This is a test of the alert channel " + c.name + ".", Since: time.Now().UTC()}
			err := c.attempt(ctx, a)
			if err == nil && c.settings().Type == config.ChannelPagerDuty {
				a.Resolved = true
				err = c.attempt(ctx, a)
			}
			results[i] = health.ChannelResult{Channel: c.name, OK: err == nil}
			if err != nil {
				results[i].Error, results[i].Hint = err.Error(), problem.Hint(err)
			}
		})
	}
	wg.Wait()
	return results
}
