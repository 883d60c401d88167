package bridge

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
)

const (
	maxAnswer    = 128 << 20 // bytes
	smallRequest = 2 << 10   // bytes that go in one write
	// cancelTimeout is how long the daemon has to end a cancelled call.
	cancelTimeout = 5 * time.Second
)

var errBroken = problem.New(problem.Unavailable, "the connection to the iris daemon ended before its answer").
	WithHint("the request may have been carried out, so check before you repeat it")

// relay sends a request once, and returns the answer for the client.
func (b *bridge) relay(ctx context.Context, r *request) []byte {
	ctx, hangUp := context.WithCancel(ctx)
	cancelSent := make(chan struct{})
	stopWatching := context.AfterFunc(r.cancelled, func() {
		defer close(cancelSent)
		defer hangUp()
		b.sendCancellation(ctx, r)
	})
	defer func() {
		if hangUp(); !stopWatching() {
			<-cancelSent
		}
	}()

	resp, err := b.send(ctx, r.message)
	if errors.Is(err, apiclient.ErrDown) && r.Method == mcp.MethodPing { // no reason to undo "iris daemon stop"
		return message{ID: r.ID, Result: json.RawMessage("{}")}.encode()
	}
	if errors.Is(err, apiclient.ErrDown) {
		resp, err = b.startAndSend(ctx, r)
	}
	if err != nil {
		return r.failed(err)
	}
	b.announceReached()
	answer, err := receive(resp, func(m message) {
		if r.cancelled.Err() == nil {
			b.write(m.raw)
		}
	})
	if err != nil {
		return r.failed(err)
	}
	if r.Method == mcp.MethodInitialize {
		b.noteRevision(answer)
	}
	return r.answered(answer)
}

// startAndSend starts the daemon and sends the request. Call it only after
// apiclient.ErrDown, the one failure that proves that the request did not run.
func (b *bridge) startAndSend(ctx context.Context, r *request) (*http.Response, error) {
	b.starting.Lock()
	err := b.Start()
	b.starting.Unlock()
	if err = cmp.Or(err, r.cancelled.Err()); err != nil {
		return nil, err
	}
	return b.send(ctx, r.message)
}

// sendCancellation tells the daemon that a tool call is cancelled, since merely
// hanging up would leave its message running. It repeats the notice until the call
// ends. The notice has its own connection, so it can arrive before the call does.
func (b *bridge) sendCancellation(ctx context.Context, r *request) {
	if r.Method != mcp.MethodToolsCall {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, cancelTimeout)
	defer cancel()
	notice := message{Method: mcp.MethodNotificationCancelled, Params: json.RawMessage(`{"requestId":` + string(r.ID) + `}`)}
	notice.raw = notice.encode()
	repeats := backoff.Schedule{First: 20 * time.Millisecond, Max: cancelTimeout}
	for sent := 1; ctx.Err() == nil; sent++ {
		if resp, err := b.send(ctx, notice); err == nil {
			_ = resp.Body.Close()
		}
		select {
		case <-ctx.Done():
		case <-time.After(repeats.Pause(sent)):
		}
	}
}

// noteRevision records the MCP revision in the answer to initialize.
func (b *bridge) noteRevision(answer message) {
	var result struct {
		Revision string `json:"protocolVersion"`
	}
	if json.Unmarshal(answer.Result, &result) == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.revision = result.Revision
	}
}

// send posts a message, or for the zero message opens the stream of notifications.
func (b *bridge) send(ctx context.Context, m message) (*http.Response, error) {
	verb := http.MethodPost
	if m.raw == nil {
		verb = http.MethodGet
	}
	req, err := http.NewRequestWithContext(ctx, verb, apiclient.BaseURL+"/mcp", bytes.NewReader(m.raw))
	if err != nil {
		return nil, err
	}
	// Each request gets a new connection. On a reused one, we could not tell a daemon
	// that had already stopped from one that stopped during the call.
	req.Close, req.Header = true, b.headers(m)
	resp, err := b.HTTP.Do(req)
	if known, ok := errors.AsType[*problem.Error](err); ok {
		return nil, known
	} else if err != nil {
		return nil, problem.Private(problem.Unavailable, "%w: %w", errBroken, errors.Unwrap(err))
	}
	return resp, nil
}

func (b *bridge) headers(m message) http.Header {
	h := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	maps.Copy(h, b.Header)
	h.Set(mcp.HeaderSessionID, b.session)
	if len(m.raw) > smallRequest { // so that an early refusal is not hidden by a write error
		h.Set("Expect", "100-continue")
	}
	revision := m.params().Meta.Revision
	if revision == "" && m.Method != mcp.MethodInitialize {
		b.mu.Lock()
		revision = b.revision
		b.mu.Unlock()
	}
	if revision != "" {
		revision, _ := mcp.EncodeHeaderValue(revision)
		h.Set(mcp.HeaderProtocolVersion, revision)
	}
	for name, value := range mcp.StandardHeaders(revision, m.Method, m.Params) {
		h.Set(name, value)
	}
	return h
}

// receive reads a response up to its answer, and closes it. The notifications
// that come first go to notify.
func receive(resp *http.Response, notify func(message)) (message, error) {
	defer func() { _ = resp.Body.Close() }()
	if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		return receiveEvents(resp.Body, notify)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if err != nil {
		return message{}, errBroken
	}
	answer, err := parse(body)
	if err != nil || answer.Method != "" {
		return answer, problem.Private(problem.Failed, "the iris daemon answered %s: %.200s", resp.Status, bytes.TrimSpace(body))
	}
	return answer, nil
}

// receiveEvents passes on nothing but JSON-RPC, of which the daemon puts one
// message on each data line.
func receiveEvents(stream io.Reader, notify func(message)) (message, error) {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxAnswer)
	for lines.Scan() {
		data, isData := bytes.CutPrefix(lines.Bytes(), []byte("data:"))
		switch m, err := parse(bytes.Clone(data)); {
		case !isData || err != nil:
		case m.Method == "":
			return m, nil
		default:
			notify(m)
		}
	}
	return message{}, errBroken
}
