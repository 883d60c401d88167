package apiclient

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/base/duplex"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// Duplex is an open stream to a service on a team's host. If the stream fails, Read and
// Write return the daemon's reason.
type Duplex struct {
	ctx       context.Context
	conn      *duplex.Conn
	stopWatch func() bool
}

// Connect opens a stream, which ends with ctx. The caller must Close it.
func (c *Client) Connect(ctx context.Context, args wire.StreamArgs) (*Duplex, error) {
	ws, err := c.dialWebSocket(ctx, wire.OpenStream.Route, args)
	if err != nil {
		return nil, err
	}
	conn := duplex.Over(ws)
	return &Duplex{ctx, conn, context.AfterFunc(ctx, conn.Close)}, nil
}

func (c *Client) dialWebSocket(ctx context.Context, route string, args any) (*websocket.Conn, error) {
	object, err := wire.Encode(args)
	if err != nil {
		return nil, err
	}
	_, path, _ := strings.Cut(route, " ")
	ws, resp, err := websocket.Dial(ctx, BaseURL+path+"?"+wire.QueryOf(object), &websocket.DialOptions{HTTPClient: c.HTTP})
	if err != nil && resp != nil {
		return nil, errorOf(resp)
	} else if err != nil {
		return nil, transportError(ctx, err)
	}
	return ws, nil
}

func (d *Duplex) Read(p []byte) (int, error) {
	n, err := d.conn.Read(p)
	return n, d.explain(err)
}

func (d *Duplex) Write(p []byte) (int, error) {
	n, err := d.conn.Write(p)
	return n, d.explain(err)
}

// CloseWrite says that all has been sent.
func (d *Duplex) CloseWrite() error { return d.explain(d.conn.CloseWrite()) }

func (d *Duplex) explain(err error) error {
	if err != nil && d.ctx.Err() != nil {
		return d.ctx.Err()
	}
	if errors.Is(err, duplex.ErrEnded) {
		if failure := d.Wait(); failure != nil {
			return failure
		}
	}
	return err
}

// Wait drops what is unread, and returns how the stream ended.
func (d *Duplex) Wait() error {
	var end wire.StreamEnd
	if json.Unmarshal(d.conn.Outcome(), &end) != nil {
		if d.ctx.Err() != nil {
			return d.ctx.Err()
		}
		return problem.New(problem.Unavailable, "the connection to the daemon broke").WithHint(`see "iris status" and "iris logs", and try again`)
	}
	if end.Failure != nil {
		return &Error{Status: end.Status, Body: *end.Failure}
	}
	return nil
}

// Close cuts the stream, unless it has ended.
func (d *Duplex) Close() {
	d.stopWatch()
	d.conn.Close()
}
