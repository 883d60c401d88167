package host

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"

	"github.com/iris-teams/iris/internal/config"
)

// A leftover is a recorded process that this daemon neither uses nor means to attach
// to. A team's next wake ends its leftovers. That is too late if the process's
// caller has lost its rights, because a subagent or a command may still be running.
// EndLeftovers is for that case.

var sweepRetries = backoff.Schedule{First: 2 * time.Second, Max: 2 * time.Minute}

// sweeps are the goroutines that end leftovers, at most one to a team.
type sweeps struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	byTeam  map[string]*sweep // guarded by Hosts.mu
}

type sweep struct {
	cancel context.CancelFunc
	tried  chan struct{} // closed after the first attempt
}

// EndLeftovers ends the leftovers of the teams, and waits for that for at most
// limit. It returns the teams that may still have some. It keeps trying for those,
// until Close or their detachTimeout. A host that a team has left, or that the
// operator has cut off, is contacted only once.
func (h *Hosts) EndLeftovers(teams []string, limit time.Duration) (unconfirmed []string) {
	ctx, cancel := context.WithTimeout(h.sweeps.ctx, limit)
	defer cancel()
	teams = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(teams))), h.isClear)
	var started []*sweep
	for _, name := range teams {
		started = append(started, h.startSweep(name))
	}
	for _, s := range started {
		select {
		case <-s.tried:
		case <-ctx.Done():
		}
	}
	return slices.DeleteFunc(teams, h.isClear)
}

// Sweep implements team.Host.
func (h *Hosts) Sweep(name string) {
	h.mu.Lock()
	s := h.sweeps.byTeam[name]
	h.mu.Unlock()
	if s != nil {
		if teamAccess := h.Trust.TeamAccess(name); teamAccess.Revoked() || teamAccess.TunnelKilled {
			return // its host has had its one attempt
		}
		select {
		case <-s.tried:
		default:
			return // a withdrawal may be waiting for this attempt
		}
	}
	h.EndLeftovers([]string{name}, 0)
}

func (h *Hosts) startSweep(name string) *sweep {
	ctx, cancel := context.WithCancel(h.sweeps.ctx)
	s := &sweep{cancel: cancel, tried: make(chan struct{})}
	h.mu.Lock()
	defer h.mu.Unlock()
	if earlier := h.sweeps.byTeam[name]; earlier != nil {
		earlier.cancel()
	}
	h.sweeps.byTeam[name] = s
	h.sweeps.running.Go(func() {
		defer cancel()
		h.sweep(ctx, name, true)
		close(s.tried)
		for began, failures := time.Now(), 1; !h.isClear(name); failures++ {
			select {
			case <-ctx.Done():
				return
			case <-time.After(sweepRetries.Pause(failures)):
			}
			t, teamAccess := h.Config().Teams[name], h.Trust.TeamAccess(name)
			if time.Since(began) > t.DetachTimeout.D() || teamAccess.Revoked() || teamAccess.TunnelKilled {
				return
			}
			h.sweep(ctx, name, false)
		}
	})
	return s
}

// sweep connects to each place where the team has leftovers. The connection has
// no door and no forwarded agent, and carries only the script that ends them.
func (h *Hosts) sweep(ctx context.Context, name string, formerPlaces bool) {
	cfg := h.Config()
	ctx, cancel := context.WithTimeout(ctx, cfg.Settings.SpawnTimeout.D())
	defer cancel()
	byPlace, _ := h.leftovers(ctx, name)
	for place, handles := range byPlace {
		t := cfg.Teams[name]
		if t.Place() != place {
			if t = teamAtPlace(t, place); t.Place() != place || !formerPlaces {
				continue
			}
		}
		t.RemoteOptions.ForwardAgent = false
		if err := h.reapAll(ctx, name, t, handles); err != nil {
			h.Log.Warn().Str("team", name).Err(err).Msg("a process is left for its host, or the next wake, to end")
		}
	}
}

func (h *Hosts) reapAll(ctx context.Context, name string, t config.Team, handles []string) error {
	sh, err := dial(ctx, t, h.agentSocket.Load().(string))
	if err != nil {
		return err
	}
	defer func() { _ = sh.Close() }()
	l := &link{shell: sh, name: name, scriptSlots: make(chan struct{}, maxScripts)}
	for _, handle := range handles {
		if err := h.reap(ctx, l, handle); err != nil {
			return err
		}
	}
	return nil
}

// teamAtPlace returns the team's config with the remote and port of an earlier
// place, parsed from the place's name. It can't do so for a place that had
// extraSshArgs.
func teamAtPlace(t config.Team, place string) config.Team {
	if parts := regexp.MustCompile(`^(.*) (\d+) \[\]$`).FindStringSubmatch(place); parts != nil {
		t.Remote, t.RemoteOptions.ExtraSSHArgs = parts[1], nil
		t.RemoteOptions.Port, _ = strconv.Atoi(parts[2])
	}
	return t
}

func (h *Hosts) isClear(name string) bool {
	// A withdrawal must not wait long on a database that is stuck.
	ctx, cancel := context.WithTimeout(h.sweeps.ctx, 500*time.Millisecond)
	defer cancel()
	byPlace, err := h.leftovers(ctx, name)
	return err == nil && len(byPlace) == 0
}

// leftovers returns the handles of a team's leftovers, by place.
func (h *Hosts) leftovers(ctx context.Context, name string) (map[string][]string, error) {
	var rows []struct{ Place, Handle string }
	if err := h.DB.SelectContext(ctx, &rows, `SELECT place, handle FROM processes WHERE team = ?`, name); err != nil {
		return nil, err
	}
	inUse := h.handlesInUse()
	byPlace := map[string][]string{}
	for _, row := range rows {
		if !inUse[row.Handle] && !h.Wanted(row.Handle) {
			byPlace[row.Place] = append(byPlace[row.Place], row.Handle)
		}
	}
	return byPlace, nil
}
