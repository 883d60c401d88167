package claude

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

// Handlers receive what Claude says and asks. Any may be nil.
type Handlers struct {
	// Event runs on the reading goroutine, in order, so it must not wait for
	// an answer from the Client.
	Event func(Event)

	// Writing is called like Event, with each piece of a text as the model writes
	// it, and the piece's offset in bytes. The whole text follows as an Event.
	Writing func(offset int, text string)

	// Permission decides a tool call; with none, all are denied. Like Screen,
	// it runs on a goroutine of its own, and must return when ctx ends, which
	// is when Claude withdraws the request or the session ends.
	Permission func(ctx context.Context, use ToolUse, suggested Suggestion) Decision

	// Screen sees every tool call first, a subagent's too. A call that gets no
	// answer does not run.
	Screen func(ctx context.Context, use ToolUse) Screening

	// Calling is told of each call to iris just before Claude is allowed to make it.
	Calling func(toolUseID string)

	// The rest serve a Client made by AttachSpool.

	// CallRefusal is asked before each call to iris, and returns what to tell
	// the model instead of making it, or "". agentID is a subagent's, and its Task's ID.
	CallRefusal func(use ToolUse, agentID string) string
	// CallAdvice is asked after a call to iris has failed, and returns what to
	// add for the model, or "".
	CallAdvice func(ctx context.Context, use ToolUse) string
	// Decided is called when Permission's answer is part of the Progress, and
	// before Claude gets it.
	Decided func()
	// HostDecided is called like Event, with each request that the host has answered
	// under a Grant. Permission may have been asked about it too, and a Client that
	// starts from an earlier Progress reports it again.
	HostDecided func(Offer)
	// GrantStuck is called like Event, if Claude refuses to give up a Grant.
	GrantStuck func(error)
}

// Screening is what Handlers.Screen decides. Its zero value leaves a call to Claude's
// own settings.
type Screening struct {
	// Ask sends the call to Handlers.Permission, whatever those settings allow.
	Ask     bool
	Concern string // why, if the call itself does not show that
	// Hide is what a search must not find. If that can't be arranged, it is asked about.
	Hide Private
	// Unload, if it names a folder, is what Claude must load no instructions from.
	Unload Private
	// Refusal, if set, is what the model is told instead of making the call.
	Refusal string
}

// Client speaks stream-json with a running Claude. Its methods may be called
// from several goroutines. Its own goroutines end when stdout does, which is
// for the owner of the process to bring about.
type Client struct {
	handlers Handlers
	ctx      context.Context // ends at Close, or with stdout
	cancel   context.CancelCauseFunc
	outbox   chan outgoing
	done     chan struct{}
	err      error // set before done is closed
	running  sync.WaitGroup

	rules liveRules

	spooled  bool          // Claude's output passes through a file on its host
	deciding chan struct{} // closed once Claude's requests may be answered

	// reading is held while a line is acted on, and guards the fields below it.
	reading     sync.Mutex
	frozen      bool  // later lines are left for another Client
	offset      int64 // of the next line
	lastLine    time.Time
	meter       meter
	limitResets time.Time // of the usage limit that this turn has met
	writing     bool      // a block of the model's answer has begun
	written     int       // and this much of its text has been passed on
	lastError   string    // of the last result, if it answered no message

	mu        sync.Mutex
	calls     map[string]func(controlResponse) // our unanswered requests
	asked     map[string]context.CancelFunc    // Claude's requests that a handler is deciding
	askedSize int                              // how much of ownShare they hold
	requests  []request                        // those that Claude may still be waiting on
	pendingID string                           // the message that has no result yet
	lastHeard time.Time
	modelWait time.Duration

	grant        GrantState
	grantSent    Grant // the last that this Client sent
	grantWasSent bool
}

type outgoing struct {
	line    []byte
	abandon <-chan struct{} // once closed, the line is not worth starting
	written chan error      // buffered
}

// closeGrace is how long a write may hold up the closing of stdin.
const closeGrace = time.Second

// Attach starts a session on a Claude that was started with Options.Argv.
func Attach(stdin io.WriteCloser, stdout io.Reader, h Handlers) *Client {
	s := newClient(h)
	s.StartDeciding()
	go s.writeLoop(stdin)
	go s.readLoop(stdout)
	return s
}

func newClient(h Handlers) *Client {
	s := &Client{
		deciding:  make(chan struct{}),
		handlers:  h,
		outbox:    make(chan outgoing, maxAsked),
		done:      make(chan struct{}),
		calls:     map[string]func(controlResponse){},
		asked:     map[string]context.CancelFunc{},
		lastHeard: time.Now(),
		rules:     liveRules{searches: map[string][]string{}},
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// Done is closed once stdout has ended or broken the protocol's bounds, and
// the last handler has returned.
func (s *Client) Done() <-chan struct{} { return s.done }

// Err returns why the session is done, or nil while it is not. A plain end of
// stdout is io.EOF to errors.Is.
func (s *Client) Err() error {
	select {
	case <-s.done:
		return s.err
	default:
		return nil
	}
}

// Close closes stdin and ends the handlers' contexts, without waiting. Claude
// finishes its turn before it exits, and its events are delivered until then.
func (s *Client) Close() { s.cancel(errClosed) }

// LastHeard returns when a turn was last sent or showed progress.
func (s *Client) LastHeard() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastHeard
}

// ModelWait returns how long Claude may be silent, without being hung, because it is
// waiting for the model. It is 0 when Claude is not waiting for the model.
func (s *Client) ModelWait() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.modelWait
}

func (s *Client) setModelWait(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.modelWait = d
}

func (s *Client) noteHeard() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastHeard = time.Now()
}

func (s *Client) readLoop(stdout io.Reader) {
	lines := newLineReader(stdout)
	for {
		line, cut, err := lines.next()
		if err != nil {
			s.finish(err)
			return
		}
		s.reading.Lock()
		if !s.frozen {
			s.offset, s.lastLine = s.offset+int64(lines.size), time.Now()
			s.receive(line, cutAt(cut, lines.limit))
		}
		s.reading.Unlock()
	}
}

// cutAt returns the limit that a line was cut at, or 0 for a whole line.
func cutAt(cut bool, limit int) int {
	if cut {
		return limit
	}
	return 0
}

func (s *Client) finish(err error) {
	switch {
	case errors.Is(err, io.EOF):
		err = errExited
	case !errors.Is(err, errEndless):
		err = fmt.Errorf("reading from claude: %w", err)
	}
	if s.lastError != "" {
		err = fmt.Errorf("%w: %s", err, s.lastError)
	}
	s.err = err
	s.cancel(err)
	s.running.Wait()
	close(s.done)
}

// writeLoop is the only writer of stdin. A caller that gives up during a slow write
// therefore cannot leave half a line behind.
func (s *Client) writeLoop(stdin io.WriteCloser) {
	closeStdin := sync.OnceFunc(func() { _ = stdin.Close() })
	defer closeStdin()
	finished := make(chan struct{})
	defer close(finished)
	context.AfterFunc(s.ctx, func() {
		select {
		case <-finished:
		case <-time.After(closeGrace):
			closeStdin() // to free the write that is stuck
		}
	})
	for s.ctx.Err() == nil {
		select {
		case out := <-s.outbox:
			out.writeTo(stdin)
		case <-s.ctx.Done():
		}
	}
}

func (o outgoing) writeTo(w io.Writer) {
	select {
	case <-o.abandon:
	default:
		_, err := w.Write(o.line)
		o.written <- err
	}
}

func encode(message any) (outgoing, error) {
	line, err := json.Marshal(message)
	return outgoing{line: append(line, '\n'), written: make(chan error, 1)}, err
}

// write sends one message. When ctx ends first, it may or may not have gone.
func (s *Client) write(ctx context.Context, message any) error {
	out, err := encode(message)
	if err != nil {
		return err
	}
	out.abandon = ctx.Done()
	for outbox := s.outbox; ; {
		select {
		case outbox <- out:
			outbox = nil
		case err := <-out.written:
			return s.writeError(ctx, err)
		case <-ctx.Done():
			return fmt.Errorf("writing to claude: %w", ctx.Err())
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
}

// writeError waits briefly for the session to end. If Claude has exited, the reason
// for that is more useful than the broken pipe.
func (s *Client) writeError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	select {
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
	case <-time.After(closeGrace):
	}
	return fmt.Errorf("writing to claude: %w", err)
}

// tryWrite sends one message if that takes no waiting.
func (s *Client) tryWrite(message any) {
	if out, err := encode(message); err == nil {
		select {
		case s.outbox <- out:
		default:
		}
	}
}
