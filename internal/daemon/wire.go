package daemon

import (
	"context"
	"net"
	"net/http"
	"path/filepath"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/api/apiserver"
	"github.com/iris-teams/iris/internal/api/dashboard"
	"github.com/iris-teams/iris/internal/base/waits"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/daemon/tracing"
	"github.com/iris-teams/iris/internal/guard/approval"
	"github.com/iris-teams/iris/internal/guard/auth"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/guard/policy"
	"github.com/iris-teams/iris/internal/host"
	"github.com/iris-teams/iris/internal/host/door"
	"github.com/iris-teams/iris/internal/host/files"
	"github.com/iris-teams/iris/internal/host/jobs"
	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/observe/monitor"
	"github.com/iris-teams/iris/internal/ops"
	"github.com/iris-teams/iris/internal/trust"
	"github.com/iris-teams/iris/internal/upstream"
	"github.com/iris-teams/iris/pkg/reversemcp"
	"github.com/iris-teams/iris/pkg/team"
)

// wiring is a daemon with everything that serves it.
type wiring struct {
	daemon *daemon
	env    *ops.Env
	api    *apiserver.Server
}

// assemble builds every part, once and whole, from parts that were built before it. It
// starts no Claude and opens no listener. h.close closes what it has built, also
// after an error. stop is called when an operation asks the daemon to stop.
func assemble(ctx context.Context, h *home, stop context.CancelFunc) (*wiring, error) {
	cfg, err := loadConfigFile(h)
	if err != nil {
		return nil, err
	}
	waiting := &waits.List{Changed: func() { h.events.Publish(events.Event{Type: events.Changed}, nil) }}
	storage, err := h.openStorage(ctx, cfg, waiting)
	if err != nil {
		return nil, err
	}
	zerolog.ErrorMarshalFunc = cfg.conceal

	reporter := newReporter(h, storage)
	mcp := apiserver.NewMCP(h.Version)

	// The parts have one cycle: door, gate, operation, conversation, host, door. A call at
	// one team's door can wake a second team, which opens that team's door. So the doors
	// are built before the server that answers at them, and none opens while this is nil.
	var doorServer atomic.Pointer[apiserver.Server]
	doorHandler := func(team string) (http.Handler, error) {
		server := doorServer.Load()
		if server == nil {
			return nil, net.ErrClosed
		}
		return server.Door(team), nil
	}
	parts, breakers, err := wireParts(ctx, h, cfg.current.Load, storage, reporter, waiting, mcp, doorHandler)
	if err != nil {
		return nil, err
	}
	var operators *auth.Authenticator
	if !h.offline {
		if operators, err = auth.New(cfg.current.Load().API, parts.Keys, h.log); err != nil {
			return nil, err
		}
		h.onClose(operators.Close)
	}
	d := &daemon{
		home: h, cfg: cfg, storage: storage, parts: parts, reporter: reporter, mcp: mcp, auth: operators,
		links: dashboard.NewLinks(), ports: &ports{}, stop: stop, upkeepNow: make(chan struct{}, 1),
	}

	checks := gate.New(gate.Options{
		Config: parts.Config, Rules: parts.Rules, Audit: storage.recorder, Monitor: parts.Monitor, Breakers: breakers,
		Tracer: reporter.tracer, Log: h.log, Ask: parts.AskBeforeCall,
		Refresh: d.refresh,
	})
	h.onClose(checks.Close)
	env := &ops.Env{Parts: parts, Daemon: d, Gate: checks}
	api := apiserver.New(env, mcp, h.Version)
	doorServer.Store(api)
	h.onClose(func() { doorServer.Store(nil) })
	if !h.offline {
		page := apiserver.Secure(dashboard.New(dashboard.Options{
			API: api, Gate: checks, Auth: operators, Links: d.links, Config: parts.Config, Log: h.log,
		}))
		d.ports.handlers = map[string]http.Handler{operatorPort: api.OperatorPort(operators), dashboardHTTP: page, dashboardHTTPS: page}
	}
	return &wiring{d, env, api}, nil
}

func newReporter(h *home, s *storage) *reporter {
	alerts := monitor.New(monitor.Options{
		DB: s.db, Audit: s.audit, Log: h.log, Reasons: gate.AuthFailureReasons,
		OnAlert: func(a monitor.Alert) { h.events.Publish(events.Event{Type: events.Alert, Team: a.Team}, a) },
	})
	tracer := tracing.New(s.db, h.log, h.Version)
	h.onClose(tracer.Close)
	return &reporter{offline: h.offline, log: h.log, events: h.events, audit: s.audit, monitor: alerts, tracer: tracer}
}

// wireParts builds the parts that do the work, from the teams' access up to their conversations.
func wireParts(
	ctx context.Context, h *home, cfg func() *config.Config, s *storage,
	report *reporter, waiting *waits.List, mcp *reversemcp.Server, doorHandler func(team string) (http.Handler, error),
) (*ops.Parts, *gate.Breakers, error) {
	registry, err := trust.Open(ctx, s.db, s.keystore, h.Home)
	if err != nil {
		return nil, nil, err
	}
	certificate := trust.NewCertificate(registry, h.Home)
	if !h.offline {
		if _, err := certificate.Load(cfg().Settings); err != nil {
			return nil, nil, err
		}
	}
	jobStore, err := jobs.Open(ctx, s.db)
	if err != nil {
		return nil, nil, err
	}
	rules := policy.Rules{Config: cfg, Trust: registry, Jobs: jobStore}
	allowances, err := approval.OpenAllowances(ctx, s.db, registry.Marks, cfg)
	if err != nil {
		return nil, nil, err
	}
	approvals := approval.NewQueue(s.recorder, h.events, rules.Payer)
	breakers := gate.NewBreakers(gate.BreakerOptions{Rules: rules, Audit: s.recorder, Monitor: report.monitor, Events: h.events, Log: h.log})
	h.onClose(breakers.Close)

	teams := new(team.Manager) // opened last, since the hosts and the inboxes that it uses also ask it questions
	doors := door.New(door.Options{Config: cfg, Trust: registry, Certificate: certificate, Log: h.log, Handler: doorHandler})
	hosts := host.New(host.Options{
		Config: cfg, DB: s.db, Trust: registry, Doors: doors, Log: h.log, Waits: waiting,
		OwnFiles: []string{h.Home, h.ConfigPath},
		Blocked:  breakers.Check, Wanted: teams.Wants, Verified: report.forwardVerified, Refused: report.sourceRefused,
		Changed: func() { h.events.Publish(events.Event{Type: events.Changed}, nil) },
	})
	h.onClose(hosts.Close)
	if err := hosts.Load(ctx); err != nil {
		return nil, nil, err
	}
	if err := hosts.Local.Load(ctx, s.db.DB); err != nil { // before the socket listens, which must refuse them
		return nil, nil, err
	}
	upstreams, err := upstream.New(ctx, upstream.Options{
		DB: s.db, Log: h.log, Version: h.Version, Keystore: s.keystore, OnToolsChanged: mcp.ToolsChanged, OnPinsChanged: report.pinsChanged,
	})
	if err != nil {
		return nil, nil, err
	}
	h.onClose(upstreams.Close)
	stored := files.NewStore(s.db, filepath.Join(h.Home, "files"), func() config.Limits { return cfg().Settings.Limits })
	mover, err := files.NewMover(ctx, stored, files.Options{
		Config: cfg, Hosts: hosts, Log: h.log, MayPass: rules.MayPassFiles, CutOff: rules.CutOff, Session: teams.SessionID, Progress: report.transferProgressed,
		Folder: rules.Folder, Moving: func(name string) bool { return registry.TeamAccess(name).Moving },
	})
	if err != nil {
		return nil, nil, err
	}
	if !h.offline {
		if err := mover.LeaveEarlierHosts(ctx, s.audit.Reader()); err != nil {
			h.log.Warn().Err(err).Msg("cannot note which files are on hosts that their teams have left")
		}
	}

	decisions := &policy.Conversations{
		Rules: rules, Certificate: certificate, Hosts: hosts, Approvals: approvals, Allowances: allowances, Upstreams: upstreams, Inboxes: mover,
	}
	err = teams.Open(ctx, team.Options{
		DB: s.db, Host: hosts, Policy: decisions, Witness: s.commits, Log: h.log, Notify: report.conversationChanged, Writing: report.claudeWrote,
	})
	if err != nil {
		return nil, nil, err
	}
	keys := auth.NewKeys(s.db, registry.Marks)
	h.onClose(func() { _ = keys.Close() })
	return &ops.Parts{
		Config: cfg, Rules: rules, Policy: decisions,
		Home: h.Home, ConfigPath: h.ConfigPath, Offline: h.offline, StateUnread: s.dbUnread,
		Teams: teams, Trust: registry, Certificate: certificate, Hosts: hosts, Approvals: approvals, Allowances: allowances,
		Upstreams: upstreams, Audit: s.audit, Keystore: s.keystore, Keys: keys, Monitor: report.monitor, Events: h.events,
		DB: s.db, Jobs: jobStore, Files: mover, Tracer: report.tracer, Waits: waiting,
	}, breakers, nil
}
