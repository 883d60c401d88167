package host

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/lineage"
	"github.com/iris-teams/iris/internal/host/loginshell"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/pkg/access"
	"github.com/iris-teams/iris/pkg/team"
)

// Options are what Hosts needs.
type Options struct {
	Config func() *config.Config
	DB     *sqlx.DB
	Trust  *trust.Registry
	Doors  *door.Doors
	Log    zerolog.Logger
	// OwnFiles are the iris home and the config file, which no guest reads unasked.
	OwnFiles []string
	// Waits lists what wakes are waiting for the user to do.
	Waits *waits.List
	// Blocked says why a door would refuse a chain whose credentials are good.
	Blocked func(access.Chain) error
	// Verified is called with the outcome of each check of a forward's address.
	Verified func(team string, failure error)
	// Refused is called for each host that was refused because of its address.
	Refused func(team string, why error)
	// Wanted says what a conversation still needs of the process with that handle.
	Wanted func(handle string) team.Want
	// Changed is called when Unconfirmed may have changed.
	Changed func()
}

// Hosts implements team.Host. It keeps one link per team, for as long as the
// team has a process and a little longer.
type Hosts struct {
	Options
	// Local has each Claude that has been started on this machine.
	Local lineage.Claudes

	agentSocket atomic.Value // string
	loginEnvs   loginshell.Cache

	mu        sync.Mutex // also guards the slots' fields, and each link's users and expiry
	slots     map[string]*teamSlot
	processes map[*hosted]bool
	records   map[recordKey]*record
	sweeps    sweeps
}

// teamSlot holds a team's current link. Its lock serialises the opening of that link
// and of its door.
type teamSlot struct {
	lock chan struct{}
	link *link
	// startsEarlyAt is the place where the team's last forward passed its check with sessions
	// to spare, or "". Where they are short, an early Claude would take the check's session.
	startsEarlyAt string
}

// New returns Hosts with no connection open.
func New(o Options) *Hosts {
	h := &Hosts{Options: o, slots: map[string]*teamSlot{}, processes: map[*hosted]bool{}, records: map[recordKey]*record{}}
	h.agentSocket.Store("")
	h.sweeps.ctx, h.sweeps.stop = context.WithCancel(context.Background())
	h.sweeps.hurry = map[string]chan struct{}{}
	h.sweeps.changed = make(chan struct{})
	return h
}

// Close stops the attempts to end leftovers, and closes the links that are being kept.
func (h *Hosts) Close() {
	h.mu.Lock() // so that no sweep is starting
	h.sweeps.stop()
	h.mu.Unlock()
	h.sweeps.running.Wait()
	h.closeKeptLinks()
}

// UseAgent names the SSH agent for later connections. The one that the daemon
// was started with may be long gone.
func (h *Hosts) UseAgent(socket string) { h.agentSocket.Store(socket) }

// Waking reports whether a wake is waiting on the process with that binding.
func (h *Hosts) Waking(binding string) bool {
	p := h.bound(binding)
	return p != nil && !p.ready.Load()
}

// PutOffStream reports whether the process with that binding should be told to open
// its stream of notifications later. It returns true once, during a remote wake. The
// stream would occupy Claude's only connection, and opening a second one to list the
// tools costs two round trips. Claude asks for the stream again after a second, and
// then lists the tools again.
func (h *Hosts) PutOffStream(binding string) bool {
	p := h.bound(binding)
	return p != nil && p.team.IsRemote() && !p.ready.Load() && !p.streamPutOff.Swap(true)
}

func (h *Hosts) bound(binding string) *hosted {
	h.mu.Lock()
	defer h.mu.Unlock()
	for p := range h.processes {
		if p.binding.ID == binding {
			return p
		}
	}
	return nil
}
