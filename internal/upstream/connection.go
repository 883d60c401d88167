package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/config"
)

const (
	startTimeout = time.Minute // npx and uvx may have a package to fetch
	// relistPause is the least time between listings that an upstream's notifications
	// cause.
	relistPause = 500 * time.Millisecond
	// maxAnswers is how many of an upstream's own requests are answered a second.
	maxAnswers = 20
)

// connection is one MCP session, and for stdio its process. Its run goroutine owns
// both. It speaks to mcp-go's transports directly, because the client above
// them decodes results and drops the fields that it does not know.
type connection struct {
	m      *Manager
	server *server
	key    string
	began  time.Time
	ctx    context.Context
	end    context.CancelCauseFunc // only the first cause is kept
	ready  chan struct{}           // closed once the start has succeeded or failed

	// Set before ready is closed.
	link    transport.Interface
	started bool

	lastID     atomic.Int64
	rootsAsked chan struct{} // gets a value when the upstream asks for its roots

	// The tool list is stale while checked is behind changes.
	changes, checked atomic.Int64
	listing          chan struct{} // held while listing
	relist           chan struct{} // wakes run

	// Guarded by Manager.mu.
	users                  map[string]int // calls in flight, by owner
	lastUsed               time.Time
	offered                map[string]string // definitions as last listed here, by tool
	startDone, endRecorded bool

	mu       sync.Mutex
	progress map[int64]chan Progress // by token, which is the request's id
	answers  int
	second   time.Time // when answers was last zero
}

func newConnection(m *Manager, sv *server, key string) *connection {
	s := &connection{
		m: m, server: sv, key: key, began: time.Now(),
		ready: make(chan struct{}), listing: make(chan struct{}, 1), relist: make(chan struct{}, 1),
		rootsAsked: make(chan struct{}, 1), users: map[string]int{}, progress: map[int64]chan Progress{},
	}
	s.ctx, s.end = context.WithCancelCause(m.ctx)
	s.changes.Store(1)
	return s
}

func (s *connection) run(delay time.Duration) {
	s.m.finishStart(s, s.open(delay))
	if s.started {
		s.server.log.Info().Str("session", s.key).Msg("upstream session started")
		s.serve()
	}
	s.m.mu.Lock()
	s.m.recordEnd(s)
	s.m.mu.Unlock()
	if cause := context.Cause(s.ctx); !errors.Is(cause, errEnded) && s.m.ctx.Err() == nil {
		s.server.log.Warn().Str("session", s.key).Err(s.server.explain(cause)).Msg("upstream session failed")
	}
	if s.link != nil {
		_ = s.link.Close()
	}
	s.m.mu.Lock()
	delete(s.m.live, s)
	s.m.mu.Unlock()
}

// open connects, shakes hands, and checks the tools against their pins.
func (s *connection) open(delay time.Duration) (err error) {
	if !s.sleep(delay) {
		return s.ctx.Err()
	}
	limit := time.AfterFunc(startTimeout, func() { s.end(context.DeadlineExceeded) })
	defer limit.Stop()
	if s.server.cfg.Transport == config.TransportStdio {
		s.link, err = s.spawn()
	} else {
		s.link, err = s.dial()
	}
	if err != nil {
		return err
	}
	s.link.SetNotificationHandler(s.notified)
	if err := s.link.Start(s.ctx); err != nil {
		return err
	}
	if err := s.initialize(); err != nil {
		return err
	}
	if err := s.refresh(s.ctx); err != nil {
		return err
	}
	s.awaitRoots()
	return nil
}

// initialize offers roots if the upstream has any, and nothing else: it gets no
// sampling or elicitation through iris.
func (s *connection) initialize() error {
	params := mcp.InitializeParams{
		// The next revision adds nothing that iris lends, and some servers take twice as long to answer in it.
		ProtocolVersion: mcp.ProtocolVersion20250618,
		ClientInfo:      mcp.Implementation{Name: "iris", Version: s.m.opts.Version},
	}
	if len(s.server.cfg.Roots) > 0 {
		params.Capabilities.Roots = &struct {
			ListChanged bool `json:"listChanged,omitempty"`
		}{}
	}
	raw, err := s.request(s.ctx, s.lastID.Add(1), mcp.MethodInitialize, params)
	if err != nil {
		return fmt.Errorf("initialize: %w", err)
	}
	var result struct {
		Version string `json:"protocolVersion"`
	}
	if json.Unmarshal(raw, &result) != nil || !mcp.IsValidProtocolVersion(result.Version) || mcp.IsModernProtocol(result.Version) {
		return fmt.Errorf("%w: initialize gave the protocol revision %q", errProtocol, cut(result.Version, 32))
	}
	if conn, ok := s.link.(transport.HTTPConnection); ok {
		conn.SetProtocolVersion(result.Version)
	}
	return s.notify(s.ctx, mcp.MethodNotificationInitialized, nil)
}

// serve follows list changes and watches for idleness until the connection ends.
func (s *connection) serve() {
	idle := time.NewTimer(s.server.cfg.IdleTimeout.D())
	defer idle.Stop()
	for s.ctx.Err() == nil {
		select {
		case <-s.ctx.Done():
		case <-idle.C:
			idle.Reset(s.m.expire(s))
		case <-s.relist:
			// After a failure the list stays stale, so the next call tries again.
			ctx, cancel := context.WithTimeout(s.ctx, s.server.cfg.Timeout.D())
			if err := s.refresh(ctx); err != nil && s.ctx.Err() == nil {
				s.server.log.Warn().Err(s.server.explain(err)).Msg("cannot list the upstream's changed tools")
			}
			cancel()
			s.sleep(relistPause)
		}
	}
}

// sleep reports whether the connection outlived d.
func (s *connection) sleep(d time.Duration) bool {
	select {
	case <-s.ctx.Done():
	case <-time.After(d):
	}
	return s.ctx.Err() == nil
}

// wait returns once the connection has started or cannot.
func (s *connection) wait(ctx context.Context) error {
	select {
	case <-s.ready:
	case <-ctx.Done():
		return ctx.Err()
	}
	if !s.started {
		// explain drops errUnsent from the chain, so that a failed start is not retried
		// at once.
		return s.server.explain(context.Cause(s.ctx))
	}
	return nil
}

// request returns the raw result, with nothing masked. Its error wraps errUnsent
// when the upstream is known not to have acted.
func (s *connection) request(ctx context.Context, id int64, method mcp.MCPMethod, params any) (json.RawMessage, error) {
	if s.ctx.Err() != nil {
		return nil, fmt.Errorf("%w: %w", errUnsent, context.Cause(s.ctx))
	}
	var reached atomic.Bool
	reached.Store(s.server.cfg.Transport == config.TransportStdio)
	response, err := s.link.SendRequest(context.WithValue(ctx, reachedKey{}, &reached), transport.JSONRPCRequest{
		JSONRPC: mcp.JSONRPC_VERSION, ID: mcp.NewRequestId(id), Method: string(method), Params: params,
	})
	switch {
	case err == nil && response.Error == nil:
		return response.Result, nil
	case err == nil && response.Error.Code == codeTooLarge:
		return nil, transport.ErrMessageTooLarge
	case err == nil:
		return nil, newRPCError(response.Error)
	case errors.Is(err, errUnsent):
		return nil, fmt.Errorf("%w: %w", errUnsent, context.Cause(s.ctx))
	case s.ctx.Err() != nil:
		// The transport may still be sending, so reached proves nothing.
		return nil, context.Cause(s.ctx)
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case !reached.Load():
		return nil, fmt.Errorf("%w: %w", errUnsent, err)
	}
	return nil, err
}

func (s *connection) notify(ctx context.Context, method mcp.MCPMethod, params map[string]any) error {
	return s.link.SendNotification(ctx, mcp.JSONRPCNotification{
		JSONRPC:      mcp.JSONRPC_VERSION,
		Notification: mcp.Notification{Method: string(method), Params: mcp.NotificationParams{AdditionalFields: params}},
	})
}

// notified runs on the transport's reader, so it never blocks.
func (s *connection) notified(n mcp.JSONRPCNotification) {
	switch n.Method {
	case mcp.MethodNotificationToolsListChanged:
		s.changes.Add(1)
		trySend(s.relist)
	case string(mcp.MethodNotificationProgress):
		s.progressed(n.Params.AdditionalFields)
	}
}

// answerRequest answers an upstream's pings and requests for roots, and refuses the
// rest. Requests over maxAnswers a second get no answer, since over HTTP each answer
// holds a connection.
func (s *connection) answerRequest(_ context.Context, r transport.JSONRPCRequest) (*transport.JSONRPCResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.second) > time.Second {
		s.second, s.answers = time.Now(), 0
	}
	switch s.answers++; {
	case s.answers > maxAnswers:
		return nil, nil
	case r.Method == string(mcp.MethodPing):
		return transport.NewJSONRPCResultResponse(r.ID, json.RawMessage("{}")), nil
	case r.Method == string(mcp.MethodListRoots) && len(s.server.cfg.Roots) > 0:
		trySend(s.rootsAsked)
		return transport.NewJSONRPCResultResponse(r.ID, s.server.rootList()), nil
	}
	return transport.NewJSONRPCErrorResponse(r.ID, mcp.METHOD_NOT_FOUND, "iris does not offer this", nil), nil
}

// messageLimit bounds one message as it is read. It leaves room for a result's
// envelope, and for a page of tools however small results must be.
func (sv *server) messageLimit() int { return max(sv.cfg.MaxResultBytes+4096, 1<<20) }
