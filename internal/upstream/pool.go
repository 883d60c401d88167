package upstream

import (
	"context"
	"errors"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/upstream/oauth"
)

const (
	maxChildren    = 10   // of one upstream
	maxConnections = 1000 // in all
	maxCalls       = 64   // of one owner on one connection, at once

	// A call waits for a backoff up to this long. During a longer one it is refused.
	maxBackoffWait = 2 * time.Second
	// A connection that lasted this long was not part of a crash loop.
	stableAfter = time.Minute
)

// sharedKey is the key of a shared upstream's connection. Other connections are kept under
// an ownerKey.
const sharedKey = "shared"

func ownerKey(owner string) string { return "owner:" + owner }

func (sv *server) key(owner string) string {
	if sv.cfg.Shared {
		return sharedKey
	}
	return ownerKey(owner)
}

var restarts = backoff.Schedule{First: 250 * time.Millisecond, Max: 30 * time.Second}

// retryState counts failures in a row, and says when the next attempt may be made.
type retryState struct {
	failures int
	until    time.Time
}

func (b retryState) failed() retryState {
	return retryState{b.failures + 1, time.Now().Add(restarts.Pause(b.failures + 1))}
}

func (b retryState) remaining() time.Duration { return max(time.Until(b.until), 0) }

// acquire returns owner's connection, which may still be starting. The connection is not
// closed as idle until letGo is called.
func (m *Manager) acquire(upstream, owner string) (*connection, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sv := m.servers[upstream]
	if sv == nil {
		return nil, unknownUpstream(upstream)
	}
	s, err := m.connection(sv, sv.key(owner))
	if err != nil {
		return nil, err
	}
	if s.users[owner] >= maxCalls {
		return nil, problem.New(problem.Unavailable, "%d of your calls to upstream %s are still running; wait for one to end", maxCalls, upstream)
	}
	s.users[owner]++
	return s, nil
}

func (m *Manager) letGo(s *connection, owner string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.users[owner]--; s.users[owner] == 0 {
		delete(s.users, owner)
	}
	s.lastUsed = time.Now()
	if len(s.users) == 0 && s.server.connections[s.key] != s {
		s.end(errEnded)
	}
}

// retire stops new calls from using s, which ends when its last user lets go.
// The caller must be one of those users.
func (m *Manager) retire(s *connection) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s.unlist()
}

// unlist removes s from the connections that take new calls. It needs Manager.mu.
func (s *connection) unlist() {
	if s.server.connections[s.key] == s {
		delete(s.server.connections, s.key)
	}
}

// connection finds or starts the connection for key. The caller holds m.mu.
func (m *Manager) connection(sv *server, key string) (*connection, error) {
	if s := sv.connections[key]; s != nil {
		if s.ctx.Err() == nil {
			return s, nil
		}
		m.recordEnd(s)
	}
	delay := max(sv.starts.remaining(), sv.crashes[key].remaining())
	if delay > maxBackoffWait {
		if state, err := sv.login(); state == oauth.Needed || state == oauth.Lapsed {
			return nil, err
		}
		return nil, problem.New(problem.Failed, "upstream %s is unavailable after repeated failures; try again in %s", sv.name, delay.Round(time.Second)).
			WithHint("run iris upstream tools %s to see the cause", sv.name)
	}
	s, err := m.start(sv, key, delay)
	if err == nil {
		sv.connections[key] = s
	}
	return s, err
}

// start begins a connection after delay. The caller holds m.mu.
func (m *Manager) start(sv *server, key string, delay time.Duration) (*connection, error) {
	switch {
	case m.ctx.Err() != nil:
		return nil, problem.New(problem.Unavailable, "iris is shutting down")
	case len(m.live) >= maxConnections:
		return nil, problem.New(problem.Unavailable, "all %d upstream sessions are in use; try again later", maxConnections).
			WithHint("lower the upstreams' idleTimeout, or set shared: true on some")
	case sv.cfg.Transport == config.TransportStdio && m.running(sv.name) >= maxChildren:
		return nil, problem.New(problem.Unavailable, "all %d processes of upstream %s are in use; try again later", maxChildren, sv.name).
			WithHint("lower its idleTimeout, or set shared: true")
	}
	s := newConnection(m, sv, key)
	m.live[s] = true
	m.workers.Go(func() { s.run(delay) })
	return s, nil
}

// running counts an upstream's connections, with those still ending. The caller
// holds m.mu.
func (m *Manager) running(upstream string) int {
	n := 0
	for s := range m.live {
		if s.server.name == upstream {
			n++
		}
	}
	return n
}

// finishStart records whether s has started, and unblocks the calls that wait for
// it.
func (m *Manager) finishStart(s *connection, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sv := s.server
	s.startDone, s.started, s.lastUsed = true, err == nil, time.Now()
	if s.started {
		sv.starts, sv.lastError = retryState{}, ""
	} else {
		s.end(err)
		m.recordEnd(s)
	}
	if sv.discovery == s {
		sv.discovery = nil
	}
	close(s.ready)
}

// recordEnd notes why s has ended, and sets the backoff if it failed. Only the first
// call for a connection counts. The caller holds m.mu.
func (m *Manager) recordEnd(s *connection) {
	if s.endRecorded {
		return
	}
	s.endRecorded = true
	s.unlist()
	sv, cause := s.server, context.Cause(s.ctx)
	if errors.Is(cause, errEnded) || m.ctx.Err() != nil {
		return
	}
	sv.lastError = problem.Public(sv.explain(cause))
	switch {
	case s.started && time.Since(s.began) > stableAfter:
		sv.crashes[s.key] = retryState{}.failed()
	case s.started:
		sv.crashes[s.key] = sv.crashes[s.key].failed()
	case sv.starts.remaining() == 0: // connections that fail together count once
		sv.starts = sv.starts.failed()
	}
}

// expire ends s if it has been idle long enough, and says when to ask again.
func (m *Manager) expire(s *connection) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	timeout := s.server.cfg.IdleTimeout.D()
	if len(s.users) > 0 {
		return max(timeout, time.Second)
	}
	left := timeout - time.Since(s.lastUsed)
	if left <= 0 {
		s.end(errEnded)
	}
	return left
}
