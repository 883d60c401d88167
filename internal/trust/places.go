package trust

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/pkg/tunnel"
)

// Places remembers where each team is: its host and account. Trust is given
// to a team at one place. If its name comes to mean another place, it is treated as
// a new team.
//
// Such a team is marked as Moving, and can neither call nor be woken. The daemon
// sets its conversations aside and then calls FinishMove, which stores the new
// place. If the daemon crashes before that, the team is found to be Moving again at
// the next start.
type Places struct {
	registry *Registry
	// Due is set when a team starts Moving. The daemon clears it.
	Due atomic.Bool

	mu      sync.Mutex // held across writes
	known   map[string]place
	unsaved map[string]place
}

type place struct {
	Team    string `db:"team"`
	Place   string `db:"place"`
	Account string `db:"account"`
	Address string `db:"address"`
	HostKey string `db:"host_key"`
}

// placesPerWrite keeps a statement well within SQLite's limit on parameters.
const placesPerWrite = 200

func digest(text string) string { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(text))) }

func openPlaces(ctx context.Context, r *Registry) (*Places, error) {
	var stored []place
	if err := r.db.SelectContext(ctx, &stored, `SELECT * FROM team_places`); err != nil {
		return nil, fmt.Errorf("reading the teams' places: %w", err)
	}
	p := &Places{registry: r, known: map[string]place{}, unsaved: map[string]place{}}
	for _, row := range stored {
		p.known[row.Team] = row
	}
	return p, nil
}

// MovedError is the refusal of a team that is Moving.
func MovedError(team string) error {
	return problem.New(problem.Forbidden, "%s has moved to another host, where it starts afresh", team).
		WithHint("its earlier conversations are set aside, and \"iris team status %s\" lists them; send the message again", team)
}

// Compare marks as Moving each team that cfg puts in another place. Call it before
// cfg comes into force. A team that is seen for the first time is recorded where cfg
// puts it.
func (p *Places) Compare(cfg *config.Config) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, t := range cfg.Teams {
		now := place{Team: name, Place: digest(t.Place())}
		if was, ok := p.known[name]; !ok {
			p.known[name], p.unsaved[name] = now, now
		} else if was.Place != now.Place {
			p.registry.setMoving(name, true)
		}
	}
}

// CheckPeer checks where a team's SSH connection really went, since an edit to
// ssh_config can redirect it with no change to iris's config. The team has moved if
// the account differs, or if both the address and the host key differ. If the
// address differs and a host key is missing, iris cannot tell, so it refuses the
// connection and does not mark the team as Moving. The route counts as part of the
// address.
func (p *Places) CheckPeer(team string, t config.Team, peer tunnel.Peer) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	was, now := p.known[team], place{team, digest(t.Place()), digest(peer.User), digest(peer.Address + peer.Route), peer.HostKey}
	sameMachine := was.Address == now.Address || (now.HostKey != "" && was.HostKey == now.HostKey)
	switch {
	case was.Place != now.Place || p.registry.TeamAccess(team).Moving: // the config changed during the dial
		return MovedError(team)
	case was.Address != "" && was.Account == now.Account && !sameMachine && (was.HostKey == "" || now.HostKey == ""):
		return problem.New(problem.Conflict, "%s now leads to another address, and a ControlMaster has hidden the host key that would show whether it is the same machine", team).
			WithHint("to keep its conversations, put the former address back in ssh_config; to start afresh at the new one, change the team's \"remote\" with \"iris config edit\"")
	case was.Address != "" && (was.Account != now.Account || !sameMachine):
		p.registry.setMoving(team, true)
		return MovedError(team)
	case now.HostKey == "":
		now.HostKey = was.HostKey
	}
	if now != was {
		p.known[team], p.unsaved[team] = now, now
	}
	return p.save()
}

// Moving lists the teams that wait for FinishMove.
func (p *Places) Moving() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(p.known)), func(team string) bool { return !p.registry.TeamAccess(team).Moving })
}

// FinishMove ends a team's move: it retires its key, and stores its new place. It
// never waits for the keystore, which may be waiting for a person.
func (p *Places) FinishMove(ctx context.Context, team string, t config.Team) error {
	r := p.registry
	if r.TeamAccess(team).KeyIssuedAt != 0 {
		if err := r.invalidateKey(team); err != nil {
			return err
		}
		go func() {
			r.keying.Lock()
			defer r.keying.Unlock()
			if r.TeamAccess(team).KeyIssuedAt == 0 { // otherwise a new key has already replaced it
				r.deleteKey(context.WithoutCancel(ctx), team)
			}
		}()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	now := place{Team: team, Place: digest(t.Place())}
	p.known[team], p.unsaved[team] = now, now
	err := p.save()
	p.registry.setMoving(team, err != nil)
	return err
}

// Save stores the places of the teams that Compare saw for the first time.
func (p *Places) Save() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.save()
}

func (p *Places) save() error {
	for rows := range slices.Chunk(slices.Collect(maps.Values(p.unsaved)), placesPerWrite) {
		_, err := p.registry.db.NamedExec(`INSERT OR REPLACE INTO team_places (team, place, account, address, host_key)
			VALUES (:team, :place, :account, :address, :host_key)`, rows)
		if err != nil {
			return problem.Private(problem.Unavailable, "cannot store where the teams are: %w", err).
				Saying("iris cannot use its database").WithHint("check the free space in the iris home")
		}
	}
	clear(p.unsaved)
	return nil
}

// setMoving also ends the open calls of a team that begins to move.
func (r *Registry) setMoving(team string, moving bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rec := r.record(team)
	if moving && !rec.Moving {
		rec.endCalls(MovedError(team))
		r.Places.Due.Store(true)
	}
	rec.Moving = moving
}
