package upstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	progressBacklog    = 32 // reports kept for a slow consumer; older ones are dropped
	maxProgressMessage = 4096
	cancelTimeout      = 5 * time.Second
)

// Progress is an upstream's report on a running call. Total is 0 if unknown.
type Progress struct {
	Progress, Total float64
	Message         string
}

// call is one tool call on its way upstream.
type call struct {
	owner, upstream, tool string
	args                  json.RawMessage
	progress              chan Progress // nil if nobody listens
}

// Call runs a lent tool on owner's connection and returns the whole CallToolResult.
// Ending ctx cancels the call upstream. No call is ever run twice.
//
// progress may be nil. It runs on the caller's goroutine, so a slow one delays
// only this return. Errors are *problem.Error with fixed public words.
func (m *Manager) Call(ctx context.Context, owner, tool string, args json.RawMessage, progress func(Progress)) (result json.RawMessage, isError bool, err error) {
	c := &call{owner: owner, args: bytes.TrimSpace(args)}
	var ok bool
	if c.upstream, ok = m.Owns(tool); !ok {
		return nil, false, unknownTool(tool)
	}
	c.tool = strings.TrimPrefix(tool, c.upstream+separator)
	if len(c.args) == 0 || string(c.args) == "null" {
		c.args = json.RawMessage("{}")
	} else if c.args[0] != '{' || !json.Valid(c.args) {
		return nil, false, problem.New(problem.Invalid, "a tool's arguments must be a JSON object")
	}
	if progress == nil {
		return m.run(ctx, c)
	}
	c.progress = make(chan Progress, progressBacklog)
	go func() {
		defer close(c.progress)
		result, isError, err = m.run(ctx, c)
	}()
	for p := range c.progress {
		if ctx.Err() == nil {
			progress(p)
		}
	}
	return result, isError, err
}

// run makes a call. If the call certainly did not reach the upstream, it is tried
// once more on a new connection.
func (m *Manager) run(ctx context.Context, c *call) (json.RawMessage, bool, error) {
	began := time.Now()
	for retried := false; ; retried = true {
		s, err := m.acquire(c.upstream, c.owner)
		if err != nil {
			return nil, false, err
		}
		limited, cancel := context.WithDeadline(ctx, began.Add(s.server.cfg.Timeout.D()))
		result, isError, err := s.call(limited, c)
		cancel()
		unsent := errors.Is(err, errUnsent)
		if unsent {
			m.retire(s)
		}
		m.letGo(s, c.owner)
		if err == nil {
			return result, isError, nil
		}
		if unsent && !retried {
			continue
		}
		failure := s.server.explainCall(err)
		if failure.Kind == problem.Failed && ctx.Err() == nil {
			s.server.log.Warn().Str("owner", c.owner).Str("tool", cut(c.tool, maxToolName)).Err(failure).Msg("lent tool failed")
		}
		return nil, false, failure
	}
}

func (s *connection) call(ctx context.Context, c *call) (json.RawMessage, bool, error) {
	if err := s.wait(ctx); err != nil {
		return nil, false, err
	}
	if err := s.refresh(ctx); err != nil {
		return nil, false, err
	}
	if err := s.m.admit(s, c.tool); err != nil {
		return nil, false, err
	}
	type meta struct {
		Token int64 `json:"progressToken"`
	}
	params := struct {
		Name      string          `json:"name"`
		Arguments json.RawMessage `json:"arguments"`
		Meta      meta            `json:"_meta,omitzero"`
	}{Name: c.tool, Arguments: c.args}

	// iris picks the request id and the progress token itself, so that one caller
	// cannot refer to another's request.
	id := s.lastID.Add(1)
	if c.progress != nil {
		params.Meta.Token = id
		defer s.follow(id, c.progress)()
	}
	raw, err := s.request(ctx, id, mcp.MethodToolsCall, params)
	if err != nil {
		if ctx.Err() != nil {
			s.cancel(id, c.owner)
		}
		return nil, false, err
	}
	if len(raw) > s.server.cfg.MaxResultBytes {
		return nil, false, transport.ErrMessageTooLarge
	}
	var result struct {
		IsError bool `json:"isError"`
	}
	if !bytes.HasPrefix(raw, []byte("{")) || json.Unmarshal(raw, &result) != nil {
		return nil, false, fmt.Errorf("%w: the answer is not a tool result", errProtocol)
	}
	raw = s.server.secrets.credentials().inJSON(raw)
	if result.IsError {
		s.server.noteFailure(raw)
		raw = s.server.secrets.scrubResult(raw)
	}
	return raw, result.IsError, nil
}

// cancel tells the upstream to stop a request, in the background. Until it has,
// the request still counts among its owner's calls.
func (s *connection) cancel(id int64, owner string) {
	m := s.m
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	s.users[owner]++
	m.workers.Go(func() {
		defer m.letGo(s, owner)
		ctx, stop := context.WithTimeout(s.ctx, cancelTimeout)
		defer stop()
		err := s.notify(ctx, mcp.MethodNotificationCancelled, map[string]any{"requestId": id, "reason": "the caller stopped waiting"})
		if err != nil && s.ctx.Err() == nil {
			s.server.log.Warn().Err(s.server.explain(err)).Msg("cannot cancel a call upstream")
		}
	})
}

// follow sends the progress reports for a token to c, until stop is called.
func (s *connection) follow(token int64, c chan Progress) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.progress[token] = c
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.progress, token)
	}
}

// progressed passes a progress report to its call. If the call's backlog is full,
// the oldest report is dropped.
func (s *connection) progressed(params map[string]any) {
	token, _ := params["progressToken"].(float64)
	message, _ := params["message"].(string)
	p := Progress{Message: cut(string(s.server.secrets.credentials().inText([]byte(message))), maxProgressMessage)}
	p.Progress, _ = params["progress"].(float64)
	p.Total, _ = params["total"].(float64)

	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.progress[int64(token)]
	if c == nil {
		return
	}
	if len(c) == cap(c) {
		select {
		case <-c:
		default:
		}
	}
	c <- p // has room: senders hold s.mu
}

func unknownTool(name string) error {
	return problem.New(problem.NotFound, "there is no tool %q", cut(name, maxToolName))
}
