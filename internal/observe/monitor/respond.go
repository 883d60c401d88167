package monitor

import (
	"context"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/loop"
)

// AutomaticResponse is the alert that announces what iris has done by itself.
const AutomaticResponse = "AutomaticResponse"

// responder carries out monitoring.responses, on its own goroutine. It is told of
// every occurrence of an alert, not only the first. That way, a team that is let
// back in while its alert is still open is stopped again if it misbehaves again.
type responder struct {
	changed loop.Signal

	mu      sync.Mutex
	cfg     *config.Config
	pending map[alertKey]Alert // bounded by the config's teams and responses
}

func newResponder() *responder {
	return &responder{changed: loop.NewSignal(), cfg: &config.Config{}, pending: map[alertKey]Alert{}}
}

func (r *responder) configure(cfg *config.Config) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cfg = cfg
}

// occurred queues the response to an alert, if the config has one. It never blocks.
func (r *responder) occurred(a Alert) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, isTeam := r.cfg.Teams[a.Team]; isTeam && !a.NoResponse && r.cfg.Monitoring.Responses[a.Name] != "" {
		r.pending[alertKey{a.Name, a.Team}] = a
		r.changed.Notify()
	}
}

func (r *responder) run(ctx context.Context, alerts *alertSet, respond RespondFunc) {
	for loop.Wait(ctx, r.changed, time.Time{}) {
		r.mu.Lock()
		pending, responses := r.pending, r.cfg.Monitoring.Responses
		r.pending = map[alertKey]Alert{}
		r.mu.Unlock()
		for _, a := range pending {
			if response := responses[a.Name]; response == "" {
				continue // a reload has just removed it
			} else if summary := respond(a, response); summary != "" {
				alerts.open(Alert{Name: AutomaticResponse, Team: a.Team, Severity: Critical, Summary: summary}, untilQuietResent)
			}
		}
	}
}
