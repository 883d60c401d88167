package upstream

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

const (
	maxLogLines = 100 // lines a minute
)

// Options configure a Manager. The callbacks run one at a time on the
// Manager's own goroutine, and may use every method but Close.
type Options struct {
	DB       *sqlx.DB
	Log      zerolog.Logger
	Version  string
	Keystore oauth.Keystore // holds the logins

	// OnToolsChanged reports that Tools returns something new.
	OnToolsChanged func()
	// OnPinsChanged reports the tools now hidden until approved, by the
	// upstream's own names for them. Empty means none.
	OnPinsChanged func(upstream string, held []string)
}

// Manager owns every upstream connection. It is safe for concurrent use.
type Manager struct {
	opts    Options
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	catalog atomic.Pointer[catalog]
	changed chan struct{} // wakes announce
	repeat  atomic.Bool   // makes announce report the tools as changed regardless
	readers *lru.Cache[string, *givenList]

	// saving orders changes to books, so that mu is never held across a write
	// to the database. It is taken before mu.
	saving sync.Mutex

	mu       sync.Mutex
	servers  map[string]*server
	pinSets  map[string]pinSet         // also of upstreams that have left the config
	live     map[*connection]bool      // until their process or HTTP client is gone
	accounts map[string]*oauth.Account // also of upstreams that have left the config
}

// server is one upstream under one set of settings.
type server struct {
	name        string
	cfg         config.Upstream
	digest      string         // of the settings that decide which tools there are
	turnWait    time.Duration  // for the first listing
	account     *oauth.Account // nil if iris does not sign in to it
	secrets     *scrubber
	browserBusy atomic.Bool // a call has failed because another process has the browser
	log         zerolog.Logger
	// These loggers are rate limited, since an upstream can trigger their messages at
	// will.
	noisy, stderr zerolog.Logger

	// Guarded by Manager.mu.
	connections map[string]*connection // by key; those that take new calls
	starts      retryState             // after a failed start, for every owner
	crashes     map[string]retryState  // by key, so that no team can hold back another
	discovery   *connection            // the first listing, while it is under way
	lastError   string
}

func newServer(name string, cfg config.Upstream, account *oauth.Account, log zerolog.Logger) *server {
	turnWait := cfg.FirstTurnWait()
	cfg = cfg.WithDefaults()
	log = log.With().Str("upstream", name).Logger()
	sampled := func() zerolog.Logger {
		return log.Sample(&zerolog.BurstSampler{Burst: maxLogLines, Period: time.Minute})
	}
	settings := []any{cfg.Command, cfg.Args, cfg.Env, cfg.Cwd, cfg.URL, cfg.Headers, cfg.Transport}
	if len(cfg.Roots)+len(cfg.PassEnv) > 0 { // only then, so that stored digests still match
		settings = append(settings, cfg.Roots, cfg.PassEnv)
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "%q", settings))
	secrets := newScrubber(cfg)
	secrets.account = account
	return &server{
		name: name, cfg: cfg, digest: hex.EncodeToString(digest[:]), turnWait: turnWait,
		account: account, secrets: secrets,
		log: log, noisy: sampled(), stderr: sampled(),
		connections: map[string]*connection{}, crashes: map[string]retryState{},
	}
}

// New loads the pins. It starts no upstream.
func New(ctx context.Context, o Options) (*Manager, error) {
	sets, err := loadPinSets(ctx, o.DB)
	if err != nil {
		return nil, err
	}
	m := &Manager{opts: o, pinSets: sets, live: map[*connection]bool{}, accounts: map[string]*oauth.Account{}, changed: make(chan struct{}, 1)}
	if m.readers, err = lru.New[string, *givenList](maxReaders); err != nil {
		return nil, err
	}
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.catalog.Store(&catalog{})
	m.workers.Go(m.announce)
	return m, nil
}

// Configure replaces the set of upstreams, and ends the connections of those that
// changed or left. Pins and logins outlast both.
func (m *Manager) Configure(upstreams map[string]config.Upstream) {
	defer m.loadLogins()
	m.mu.Lock()
	defer m.mu.Unlock()
	next := make(map[string]*server, len(upstreams))
	for name, cfg := range upstreams {
		if old := m.servers[name]; old != nil && reflect.DeepEqual(old.cfg, cfg.WithDefaults()) && old.turnWait == cfg.FirstTurnWait() {
			next[name] = old
			continue
		}
		next[name] = newServer(name, cfg, m.accountFor(name, cfg), m.opts.Log)
	}
	m.servers = next
	for s := range m.live {
		if next[s.server.name] != s.server {
			s.end(errEnded)
		}
	}
	m.publish()
}

// Discover starts listing the tools of the named upstreams in the background, on
// owner's connections. It skips those that have already been listed with their present
// settings.
func (m *Manager) Discover(owner string, upstreams []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range upstreams {
		sv := m.servers[name]
		if sv == nil || sv.discovery != nil || m.pinSets[name].settings == sv.digest || sv.starts.remaining() > 0 {
			continue
		}
		if s, err := m.connection(sv, sv.key(owner)); err == nil && !s.startDone {
			sv.discovery = s
		}
	}
}

// AwaitDiscovery waits briefly for the listings that Discover began. It does not
// wait for an upstream whose last start failed.
func (m *Manager) AwaitDiscovery(ctx context.Context, upstreams []string) {
	m.awaitListings(ctx, upstreams, func(sv *server) time.Duration { return sv.cfg.FirstListWait.D() })
}

// awaitListings waits for the first listing of each upstream. limit says how long a
// listing may take, counted from when it began.
func (m *Manager) awaitListings(ctx context.Context, upstreams []string, limit func(*server) time.Duration) {
	var pending []*connection
	m.mu.Lock()
	for _, name := range upstreams {
		if sv := m.servers[name]; sv != nil && sv.discovery != nil && sv.starts.failures == 0 {
			pending = append(pending, sv.discovery)
		}
	}
	m.mu.Unlock()
	for _, s := range pending {
		select {
		case <-s.ready:
		case <-ctx.Done():
		case <-time.After(time.Until(s.began.Add(limit(s.server)))):
		}
	}
}

// Disconnect ends owner's own connections without waiting for them.
func (m *Manager) Disconnect(owner string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	key := ownerKey(owner)
	for s := range m.live {
		if s.key == key {
			s.end(errEnded)
		}
	}
	for _, sv := range m.servers {
		delete(sv.crashes, key)
	}
}

// Status describes one upstream. It holds none of its command, address or secrets.
type Status struct {
	Name        string      `json:"name"`
	Transport   string      `json:"transport"`
	Shared      bool        `json:"shared"`
	Listed      bool        `json:"listed"` // with its present settings
	Connections int         `json:"sessions"`
	Tools       int         `json:"tools"` // those lent
	Held        []string    `json:"held"`
	LastError   string      `json:"lastError,omitempty"` // of a connection; the next good start clears it
	Login       oauth.State `json:"login,omitempty"`
}

// Status describes every upstream, in order of name.
func (m *Manager) Status() []Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := make([]Status, 0, len(m.servers))
	for _, sv := range m.sorted() {
		name, b := sv.name, m.pinSets[sv.name]
		login, _ := sv.login()
		all = append(all, Status{
			Name: name, Transport: sv.cfg.Transport, Shared: sv.cfg.Shared, Listed: b.settings == sv.digest,
			Connections: m.running(name), Tools: len(b.names(pin.lent)), Held: b.names(pin.held), LastError: sv.lastError, Login: login,
		})
	}
	return all
}

// sorted returns the upstreams in order of name. The caller holds m.mu.
func (m *Manager) sorted() []*server {
	return slices.SortedFunc(maps.Values(m.servers), func(a, b *server) int { return strings.Compare(a.name, b.name) })
}

// Close ends every connection and waits until its processes are gone.
func (m *Manager) Close() {
	m.mu.Lock()
	m.stop() // under mu, so that no connection starts during the wait
	m.mu.Unlock()
	m.workers.Wait()
	for _, account := range m.allAccounts() {
		account.Close()
	}
}

func unknownUpstream(name string) error {
	return problem.New(problem.NotFound, "there is no upstream %q", cut(name, 64)).WithHint("see iris upstream list")
}
