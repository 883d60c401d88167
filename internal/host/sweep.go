package host

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/team"
	"github.com/iris-teams/iris/pkg/tunnel"
)

var (
	// quickRetries are for a host that is out of reach, on which Claude may be working.
	quickRetries = backoff.Schedule{First: time.Second, Max: 8 * time.Second}
	// slowRetries are for the rest. A host may take many logins in a row for an attack.
	slowRetries = backoff.Schedule{First: time.Second, Max: 2 * time.Minute}
)

// minOverdue is for a short detachTimeout. With 0, a Claude whose link has gone silent
// runs until sshd notices.
const minOverdue = 24 * time.Hour

// sweeps are the goroutines that end leftovers, at most one to a team.
type sweeps struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	// Guarded by Hosts.mu.
	hurry   map[string]chan struct{} // by team; cuts its sweep's pause short
	changed chan struct{}            // closed, and replaced, when a record changes
}

// announce needs Hosts.mu.
func (s *sweeps) announce() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// EndLeftovers has the matching leftovers ended, and waits for at most limit to hear how
// that went. It returns those that may still be running, and keeps trying for them until Close.
func (h *Hosts) EndLeftovers(match func(team.ID) bool, limit time.Duration) []Stop {
	failuresBefore := map[recordKey]int{}
	for _, r := range h.leftovers(match) {
		failuresBefore[r.recordKey] = r.failures
		h.startSweep(r)
	}
	untried := func(r record) bool { return r.failures == failuresBefore[r.recordKey] }
	timeout := time.After(limit)
	for {
		h.mu.Lock()
		changed := h.sweeps.changed
		h.mu.Unlock()
		if !slices.ContainsFunc(h.unconfirmed(match), untried) {
			return h.Unconfirmed(match)
		}
		select {
		case <-changed:
		case <-timeout:
			return h.Unconfirmed(match)
		}
	}
}

// Sweep implements team.Host.
func (h *Hosts) Sweep(name string) { h.EndLeftovers(ofTeam(name), 0) }

// startSweep sees to it that a leftover's team has a sweep, and that it tries soon.
func (h *Hosts) startSweep(leftover record) {
	name := leftover.team
	h.mu.Lock()
	defer h.mu.Unlock()
	if r := h.records[leftover.recordKey]; r != nil && r.setup.StoppedAt.IsZero() {
		r.setup.StoppedAt = time.Now().Round(0)
	}
	if hurry := h.sweeps.hurry[name]; hurry != nil {
		select {
		case hurry <- struct{}{}:
		default:
		}
	} else if h.sweeps.ctx.Err() == nil {
		hurry := make(chan struct{}, 1)
		h.sweeps.hurry[name] = hurry
		h.sweeps.running.Go(func() { h.sweep(name, hurry) })
	}
}

// sweep tries to end a team's leftovers until it has none.
func (h *Hosts) sweep(name string, hurry chan struct{}) {
	for round := 1; ; round++ {
		h.sweepOnce(name)
		h.Changed()
		left := h.leftovers(ofTeam(name))
		if len(left) == 0 && h.retireSweep(name, hurry) {
			return
		}
		pause := slowRetries.Pause(round)
		if slices.ContainsFunc(left, record.urgent) {
			pause = quickRetries.Pause(round)
		}
		select {
		case <-h.sweeps.ctx.Done():
			return
		case <-hurry:
			round = 0
		case <-time.After(pause):
		}
	}
}

// retireSweep reports false if a sweep has been given more to do.
func (h *Hosts) retireSweep(name string, hurry chan struct{}) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(hurry) > 0 {
		return false
	}
	delete(h.sweeps.hurry, name)
	return true
}

// overdue reports whether a host that has been running will have ended the leftover by itself.
func (r record) overdue() bool {
	return !r.setup.StoppedAt.IsZero() && time.Since(r.setup.StoppedAt) > max(r.setup.DetachTimeout, minOverdue)
}

// urgent is false once the host has refused the login, or has answered and not helped.
func (r record) urgent() bool {
	refusal, fromSSH := errors.AsType[*tunnel.Error](r.err)
	return !r.overdue() && !stillRuns(r.err) && (!fromSSH || refusal.Temporary())
}

// sweepOnce connects to each place where the team has leftovers. The connection has no
// door and no forwarded agent, and carries only the scripts that end them. So it is also
// made to a host that the operator has cut off.
func (h *Hosts) sweepOnce(name string) {
	byPlace := map[string][]record{}
	for _, r := range h.leftovers(ofTeam(name)) {
		if h.needsReaping(r) {
			byPlace[r.place] = append(byPlace[r.place], r)
		}
	}
	for place, list := range byPlace {
		t, listed := h.Config().Teams[name]
		former := !listed || t.Place() != place
		if former {
			t = list[0].setup.Way.team()
		}
		h.reapAll(name, t, list)
		for _, before := range list {
			if r, stays := h.record(before.recordKey); stays {
				h.keepOrForget(r, former)
			}
		}
	}
}

// keepOrForget follows a failed attempt. iris stops trying for an overdue process only if
// the team's logins no longer lead to its machine, which may be gone for good.
func (h *Hosts) keepOrForget(r record, formerPlace bool) {
	if r.overdue() && (formerPlace || errors.Is(r.err, team.ErrElsewhere)) {
		h.Log.Warn().Str("team", r.team).Err(r.err).Msg("a process is past its detachTimeout, and is left to its host")
		h.forget(r.recordKey)
		return
	}
	h.storeSetup(h.sweeps.ctx, r)
}

func (h *Hosts) reapAll(name string, t config.Team, list []record) {
	ctx, cancel := waits.WithLimit(h.sweeps.ctx, h.Config().Settings.SpawnTimeout.D(), nil)
	defer cancel()
	sh, err := h.dialToEnd(ctx, name, t, list[0].place)
	if err != nil {
		for _, r := range list {
			h.noteFailure(r.recordKey, err)
		}
		return
	}
	defer func() { _ = sh.Close() }()
	l := &link{shell: sh, waits: h.Waits, name: name}
	for _, r := range list {
		_ = h.reap(ctx, l, r.handle) // which notes a failure in the record
	}
}

func (h *Hosts) dialToEnd(ctx context.Context, name string, t config.Team, place string) (shell, error) {
	if t.Place() != place {
		return nil, problem.New(problem.Conflict, "the team has left its host, and iris has no record of how to reach that")
	}
	ctx, stop := h.Waits.Follow(ctx, name)
	defer stop()
	t.RemoteOptions.ForwardAgent = false
	return dial(ctx, t, h.agentSocket.Load().(string))
}
