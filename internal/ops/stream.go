package ops

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/iris-teams/iris/internal/base/duplex"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/guard/gate"
	"github.com/iris-teams/iris/internal/wire"
)

// endTimeout is how long a caller has to end its direction once the host has ended. It
// may have much to check in what came.
const endTimeout = time.Hour

// ErrNoWebSocket refuses a plain request to a route that is a WebSocket.
var ErrNoWebSocket = problem.New(problem.Invalid, "this route is a WebSocket; connect with a WebSocket client")

var (
	errCallerLeft = problem.New(problem.Conflict, "the caller broke off")
	errOverLimit  = errors.New("the host sent too much")
)

type streamKey struct{}

// WithStream gives a Stream operation the way to open its caller's connection. Whoever
// provides it closes it, after the operation.
func WithStream(ctx context.Context, accept func() (*duplex.Conn, error)) context.Context {
	return context.WithValue(ctx, streamKey{}, accept)
}

func openStream(ctx context.Context, env *Env, call *gate.Call, a *wire.StreamArgs) (*wire.StreamEnd, error) {
	accept, ok := ctx.Value(streamKey{}).(func() (*duplex.Conn, error))
	if !ok {
		return nil, ErrNoWebSocket
	}
	id, err := conversationOf(env, call, a.Team, a.Job)
	if err != nil {
		return nil, err
	}
	ctx, done, err := whileInTouch(ctx, env, id)
	if err != nil {
		return nil, err
	}
	defer done()
	ctx, cut := context.WithCancelCause(ctx)
	defer cut(nil)
	r := &relay{accept: accept, cut: cut}
	defer r.stop()

	switch a.Service {
	case wire.GitPull:
		err = servePull(ctx, env, call, id, a.Receiver, r)
	case wire.GitPush:
		err = servePush(ctx, env, call, id, a.Commit, r)
	case wire.GitFrom:
		err = serveFrom(ctx, env, call, id, a.Commit, r)
	default:
		err = problem.New(problem.Invalid, "there is no service %.40q", a.Service)
	}
	return &wire.StreamEnd{}, err
}

// relay carries bytes between a stream's caller and something on a host.
type relay struct {
	accept func() (*duplex.Conn, error)
	cut    context.CancelCauseFunc // ends the operation

	caller *duplex.Conn
	// callerDone is closed when the caller's direction has ended. If it broke, cut came first.
	callerDone chan struct{}
}

// open accepts the caller's connection, and begins to copy from it to the host. meter may
// wrap what is read.
func (r *relay) open(toHost io.WriteCloser, meter func(io.Reader) io.Reader) (err error) {
	if r.caller, err = r.accept(); err != nil {
		return err
	}
	r.callerDone = make(chan struct{})
	go func() {
		defer close(r.callerDone)
		_, _ = io.Copy(toHost, meter(r.caller)) // a host that stops reading says why as it ends
		if _, err := io.Copy(io.Discard, r.caller); err != nil {
			r.cut(errCallerLeft)
		}
		_ = toHost.Close()
	}()
	return nil
}

// forward copies to the caller until the host's direction ends, or has passed the limit.
func (r *relay) forward(fromHost io.Reader, limit int64) error {
	n, err := io.CopyBuffer(r.caller, io.LimitReader(fromHost, limit+1), make([]byte, 64<<10))
	switch {
	case errors.Is(err, duplex.ErrEnded):
		return errCallerLeft
	case n > limit:
		return errOverLimit
	}
	return err
}

// finish tells the caller that the host has ended well, and waits until it ends its direction too.
func (r *relay) finish(ctx context.Context) error {
	_ = r.caller.CloseWrite() // if it has gone, the operation is cut
	select {
	case <-r.callerDone:
	case <-ctx.Done():
	case <-time.After(endTimeout):
		return problem.New(problem.Conflict, "the caller did not end the stream within %s", endTimeout)
	}
	return context.Cause(ctx)
}

func (r *relay) stop() {
	if r.caller != nil {
		r.caller.CloseRead()
		<-r.callerDone
	}
}
