package bridge

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/mark3labs/mcp-go/mcp"
)

const (
	maxOpen    = 64       // requests in flight
	maxRequest = 32 << 20 // bytes; the daemon's own limit is lower unless raised
	// drainTimeout is how long open calls may take once the input has ended. It covers
	// send_message's default wait.
	drainTimeout = 45 * time.Second
)

// Options say how to reach the daemon, and as whom.
type Options struct {
	// HTTP reaches the daemon, and fails with apiclient.ErrDown if it sent nothing.
	HTTP *http.Client
	// Header goes with every request.
	Header http.Header
	// Start returns once a daemon answers.
	Start func() error
}

type bridge struct {
	Options
	session string // keeps this client's cancellations apart from others'
	stop    context.CancelCauseFunc
	calls   sync.WaitGroup
	streams sync.WaitGroup

	listening bool // belongs to the goroutine that runs Serve
	starting  sync.Mutex

	writing sync.Mutex
	out     io.Writer

	mu       sync.Mutex
	open     map[string]*request // by id
	revision string              // the MCP revision that initialize agreed on
	reached  chan struct{}       // closed and replaced whenever the daemon answers
}

// Serve relays until in ends and the open calls are answered, or ctx ends. A
// read of in that is under way then is left to the caller to end.
func Serve(ctx context.Context, in io.Reader, out io.Writer, o Options) error {
	session, stop := context.WithCancelCause(ctx)
	b := &bridge{Options: o, session: uuid.NewString(), stop: stop, out: out, open: map[string]*request{}, reached: make(chan struct{})}
	lines := make(chan []byte)
	go func() {
		defer close(lines)
		if err := readLines(session, in, lines); !errors.Is(err, io.EOF) {
			stop(err)
		}
	}()
	for more := true; more; {
		var line []byte
		select {
		case line, more = <-lines:
			b.handleLine(session, line)
		case <-session.Done():
			more = false
		}
	}
	defer time.AfterFunc(drainTimeout, func() { stop(nil) }).Stop()
	b.calls.Wait()
	stop(nil)
	b.streams.Wait()
	if err := context.Cause(session); ctx.Err() == nil && !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// readLines sends each line of in to lines. An overlong line is cut just past
// maxRequest, which is enough for handleLine to refuse it.
func readLines(ctx context.Context, in io.Reader, lines chan<- []byte) error {
	r := bufio.NewReaderSize(in, 64<<10)
	for line := []byte(nil); ; {
		part, err := r.ReadSlice('\n')
		if len(line) <= maxRequest {
			line = append(line, part...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		select {
		case lines <- line:
			line = nil
		case <-ctx.Done():
			return ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// handleLine acts on one line from the client.
func (b *bridge) handleLine(ctx context.Context, line []byte) {
	if len(line) > maxRequest {
		b.refuse(leadingID(line), mcp.INVALID_REQUEST, "the request is too large; send less at a time")
		return
	}
	if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff"))); len(line) == 0 {
		return
	}
	m, err := parse(line)
	switch {
	case err != nil && !json.Valid(line):
		b.refuse(nil, mcp.PARSE_ERROR, "the line is not JSON")
	case err != nil:
		b.refuse(m.ID, mcp.INVALID_REQUEST, err.Error())
	case m.Method == "": // an answer, though the daemon asks nothing
	case m.ID != nil:
		b.begin(ctx, m)
	case m.Method == mcp.MethodNotificationCancelled:
		b.cancel(m.params().RequestID)
	case m.Method == mcp.MethodNotificationInitialized:
		b.listen(ctx)
	}
}

// request is one that the client has sent and the daemon has not answered.
type request struct {
	message
	// cancelled ends when the client takes the request back.
	cancelled context.Context
	cancel    context.CancelFunc
}

func (b *bridge) begin(ctx context.Context, m message) {
	r := &request{message: m}
	r.cancelled, r.cancel = context.WithCancel(context.Background())
	if err := b.admit(r); err != nil {
		r.cancel()
		b.refuse(m.ID, codeRefused, err.Error())
		return
	}
	if m.Method == mcp.MethodSubscriptionsListen {
		b.streams.Go(func() { b.finish(r, b.subscribe(ctx, r)) })
	} else {
		b.calls.Go(func() { b.finish(r, b.relay(ctx, r)) })
	}
}

// admit registers a request as open. At the limit it refuses instead of waiting,
// because waiting would stop cancellations from being read.
func (b *bridge) admit(r *request) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.open[string(r.ID)] != nil:
		return errors.New("a request with this id is still open")
	case len(b.open) >= maxOpen:
		return errors.New("too many requests are open, so this one was not sent; try again when one has ended")
	}
	b.open[string(r.ID)] = r
	return nil
}

// finish frees a request's slot before its answer, if any, is written.
func (b *bridge) finish(r *request, answer []byte) {
	b.mu.Lock()
	delete(b.open, string(r.ID))
	b.mu.Unlock()
	if answer != nil && r.cancelled.Err() == nil {
		b.write(answer)
	}
	r.cancel()
}

func (b *bridge) cancel(id json.RawMessage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r := b.open[string(id)]; r != nil {
		r.cancel()
	}
}

func (b *bridge) refuse(id json.RawMessage, code int, why string) { b.write(failure(id, code, why)) }

// write prints valid JSON as one line.
func (b *bridge) write(message []byte) {
	var line bytes.Buffer
	err := json.Compact(&line, message)
	line.WriteByte('\n')
	b.writing.Lock()
	defer b.writing.Unlock()
	if err == nil {
		_, err = line.WriteTo(b.out)
	}
	if err != nil {
		b.stop(err)
	}
}
