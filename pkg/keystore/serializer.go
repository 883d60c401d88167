package keystore

import (
	"context"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/waits"
)

// callSerializer lets one backend call run at a time. A keychain call can't be
// cancelled, and hangs for as long as a prompt goes unanswered, so each runs on
// a goroutine that its caller may abandon. There is never more than one.
type callSerializer struct {
	backend Backend
	timeout time.Duration

	mu      sync.Mutex
	current *call
}

type call struct {
	began    time.Time
	deadline time.Time
	prompted chan struct{} // closed once the call may be waiting for the keychain's owner
	done     chan struct{}
	err      error // set before done is closed
}

func newCallSerializer(backend Backend) *callSerializer {
	return &callSerializer{backend: backend, timeout: callTimeout}
}

// do runs f once no other call is running. If the running call is past its deadline,
// do fails at once.
func (t *callSerializer) do(ctx context.Context, f func() error) error {
	for {
		if err := ctx.Err(); err != nil {
			return t.timeoutError(err)
		}
		c, mine := t.enter(f)
		if err := t.await(ctx, c); err != nil {
			return t.timeoutError(err)
		}
		if mine {
			return c.err
		}
	}
}

// enter starts f unless a call is running, and returns the running call.
func (t *callSerializer) enter(f func() error) (c *call, mine bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current != nil {
		return t.current, false
	}
	c = &call{began: time.Now(), deadline: time.Now().Add(t.timeout), prompted: make(chan struct{}), done: make(chan struct{})}
	t.current = c
	go func() {
		c.err = f()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.current = nil
		close(c.done)
	}()
	return c, true
}

// expectPrompt extends the running call's deadline to what a person needs to answer
// a prompt. It must be called from that call, and at most once.
func (t *callSerializer) expectPrompt() {
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.current.prompted)
}

// await waits until c has finished, or its deadline has passed.
func (t *callSerializer) await(ctx context.Context, c *call) error {
	brief, cancel := context.WithDeadline(ctx, c.deadline)
	defer cancel()
	select {
	case <-c.done:
		return nil
	case <-c.prompted:
	case <-brief.Done():
		select {
		case <-c.prompted:
		default:
			return brief.Err()
		}
	}

	defer waits.Begin(ctx, "waiting for the keychain: answer its prompt").End()
	long, cancel := context.WithDeadline(ctx, c.began.Add(waits.Longest))
	defer cancel()
	select {
	case <-c.done:
		return nil
	case <-long.Done():
		return long.Err()
	}
}

// timeoutError is the error for a backend that did not answer.
func (t *callSerializer) timeoutError(err error) error {
	cause := notReady{err}
	if t.backend == PKCS11 {
		return problem.Private(problem.Unavailable, "the PKCS #11 token did not answer in time: %w", cause).
			WithHint("check that it is connected, then try again")
	}
	if t.backend == File {
		return problem.Private(problem.Unavailable, "the secrets file did not answer in time: %w", cause).
			WithHint("check the disk that holds the iris home")
	}
	return problem.Private(problem.Unavailable, "the keychain did not answer in time: %w", cause).
		WithHint("unlock the keychain or answer its prompt, then try again")
}
