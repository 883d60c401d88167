package auth

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/iris-teams/iris/internal/base/backoff"

	"github.com/rs/zerolog"
	"github.com/spiffe/go-spiffe/v2/bundle/jwtbundle"
	"github.com/spiffe/go-spiffe/v2/workloadapi"
	"google.golang.org/grpc"
	grpcbackoff "google.golang.org/grpc/backoff"
)

const (
	// firstUpdateWait is how long after start-up a request may wait for the agent.
	firstUpdateWait = 2 * time.Second
	// agentGrace lets the last bundles serve through a restart of the agent.
	agentGrace = 10 * time.Second
	// maxAgentPause is the longest pause between attempts to reach the agent.
	maxAgentPause = 5 * time.Second
)

// agentLink follows the Workload API in the background.
type agentLink struct {
	address string
	x509    *feed[*workloadapi.X509Context]
	jwt     *feed[*jwtbundle.Set]
	stop    context.CancelFunc
	running sync.WaitGroup
}

// watchWorkload returns at once. It calls changed after each update.
func watchWorkload(address string, changed func(), log zerolog.Logger) *agentLink {
	ctx, stop := context.WithCancel(context.Background())
	log = log.With().Str("socket", address).Logger()
	w := &agentLink{
		address: address, stop: stop,
		x509: newFeed[*workloadapi.X509Context](ctx, changed, log),
		jwt:  newFeed[*jwtbundle.Set](ctx, changed, log),
	}
	w.running.Go(func() {
		w.follow(ctx, w.x509.fail, func(c *workloadapi.Client) error { return c.WatchX509Context(ctx, w) })
	})
	w.running.Go(func() {
		w.follow(ctx, w.jwt.fail, func(c *workloadapi.Client) error { return c.WatchJWTBundles(ctx, w) })
	})
	return w
}

// follow starts again after the errors at which the library gives up.
func (w *agentLink) follow(ctx context.Context, fail func(error), watch func(*workloadapi.Client) error) {
	// gRPC's own pause would grow to two minutes.
	redial := grpc.WithConnectParams(grpc.ConnectParams{
		Backoff:           grpcbackoff.Config{BaseDelay: agentRetries.First, Multiplier: 2, Jitter: 0.2, MaxDelay: agentRetries.Max},
		MinConnectTimeout: maxAgentPause,
	})
	for {
		client, err := workloadapi.New(ctx, workloadapi.WithAddr(w.address),
			workloadapi.WithDialOptions(redial), workloadapi.WithBackoffStrategy(&agentBackoff{}))
		if err == nil {
			err = watch(client)
			_ = client.Close()
		}
		fail(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(maxAgentPause):
		}
	}
}

func (w *agentLink) close() {
	w.stop()
	w.running.Wait()
}

func (w *agentLink) OnX509ContextUpdate(c *workloadapi.X509Context) { w.x509.set(c) }
func (w *agentLink) OnX509ContextWatchError(err error)              { w.x509.fail(err) }
func (w *agentLink) OnJWTBundlesUpdate(s *jwtbundle.Set)            { w.jwt.set(s) }
func (w *agentLink) OnJWTBundlesWatchError(err error)               { w.jwt.fail(err) }

var agentRetries = backoff.Schedule{First: 100 * time.Millisecond, Max: maxAgentPause}

// agentBackoff is agentRetries in the form that go-spiffe takes.
type agentBackoff struct{ failures int }

func (*agentBackoff) NewBackoff() workloadapi.Backoff { return &agentBackoff{} }
func (b *agentBackoff) Reset()                        { b.failures = 0 }

func (b *agentBackoff) Next() time.Duration {
	b.failures++
	return agentRetries.Pause(b.failures)
}

// feed is the latest value from one of the Workload API's streams.
type feed[T any] struct {
	ctx      context.Context
	changed  func()
	log      zerolog.Logger
	deadline time.Time
	heard    chan struct{} // closed at the first update or error
	hear     func()

	mu     sync.Mutex
	value  T
	err    error     // why the stream is not flowing
	lostAt time.Time // when it stopped; zero if it never flowed
}

var errNoUpdate = errors.New("the agent has not answered yet")

func newFeed[T any](ctx context.Context, changed func(), log zerolog.Logger) *feed[T] {
	f := &feed[T]{ctx: ctx, changed: changed, log: log, deadline: time.Now().Add(firstUpdateWait), heard: make(chan struct{}), err: errNoUpdate}
	f.hear = sync.OnceFunc(func() { close(f.heard) })
	return f
}

func (f *feed[T]) set(value T) {
	f.mu.Lock()
	f.value, f.err = value, nil
	f.mu.Unlock()
	f.hear()
	f.changed()
}

func (f *feed[T]) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if (f.err == nil || errors.Is(f.err, errNoUpdate)) && f.ctx.Err() == nil {
		f.log.Warn().Err(err).Msg("the SPIFFE Workload API failed; SVIDs will be refused until it is back")
	}
	if f.err == nil {
		f.lostAt = wallClock()
	}
	f.err = err
	f.hear()
}

// await waits for the agent's first answer, but only just after start-up.
func (f *feed[T]) await(ctx context.Context) {
	if wait := time.Until(f.deadline); wait > 0 {
		select {
		case <-f.heard:
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}

func (f *feed[T]) latest() (none T, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil && !within(f.lostAt, agentGrace) {
		return none, unreachable("the SPIFFE Workload API", f.err).
			WithHint("check api.auth.spiffe.workloadApiSocket, and that the agent has an entry for iris")
	}
	return f.value, nil
}

func (f *feed[T]) get(ctx context.Context) (T, error) {
	f.await(ctx)
	return f.latest()
}
