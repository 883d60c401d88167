// Package apiclient is the typed client of the daemon's REST API. Call takes an
// operation from package wire, which gives it the route and the types.
package apiclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/wire"
)

// BaseURL is what a Client's requests are addressed to. Only its path matters.
const BaseURL = "http://iris"

// ErrDown is a daemon that could not be reached, so the request was not sent.
var ErrDown = problem.New(problem.Unavailable, "the daemon is not running").WithHint("run \"iris daemon start\"")

// Client calls a daemon's REST API as the local operator.
type Client struct {
	// HTTP reaches the daemon whatever the URL's host.
	HTTP *http.Client
}

// New returns a Client of the daemon of a home. It connects on first use.
func New(home string) *Client {
	return Over(func(ctx context.Context) (net.Conn, error) {
		path, err := wire.SocketPath(home)
		if err != nil {
			return nil, err
		}
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if err != nil && ctx.Err() == nil && !errors.Is(err, os.ErrPermission) {
			err = ErrDown
		}
		return conn, err
	})
}

// Over returns a Client that connects with dial.
func Over(dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{&http.Client{Transport: localHeaders{&http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := dial(ctx)
			if err != nil {
				return nil, err
			}
			return newAnswerFirstConn(conn), nil
		},
		// For a request that says "Expect: 100-continue".
		ExpectContinueTimeout: 10 * time.Second,
	}}}}
}

// localHeaders adds the headers that only the local socket reads: the SSH agent
// that the user has now, and the id that was chosen for a message.
type localHeaders struct{ *http.Transport }

func (h localHeaders) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set(wire.AgentHeader, url.QueryEscape(os.Getenv("SSH_AUTH_SOCK")))
	if id := wire.MessageIDOf(r.Context()); id != "" {
		r.Header.Set(wire.MessageHeader, id)
	}
	return h.Transport.RoundTrip(r)
}

// Error is the daemon's refusal or failure.
type Error struct {
	Status int
	Body   wire.ErrorBody
}

func (e *Error) Error() string { return e.Body.Error }

// Hint returns the remedy.
func (e *Error) Hint() string { return e.Body.Hint }

// Ping returns ErrDown if no daemon answers.
func (c *Client) Ping(ctx context.Context) error {
	body, err := c.send(ctx, http.MethodGet, "/health", nil)
	if err == nil {
		err = body.Close()
	}
	return err
}

// Call runs an operation.
func Call[A, R any](ctx context.Context, c *Client, op wire.Def[A, R], args A) (result R, err error) {
	body, err := Open(ctx, c, op, args)
	if err != nil {
		return result, err
	}
	defer func() { _ = body.Close() }()
	return result, json.NewDecoder(body).Decode(&result)
}

// Open runs an operation and returns its answer unread.
func Open[A, R any](ctx context.Context, c *Client, op wire.Def[A, R], args A) (io.ReadCloser, error) {
	method, path, _ := strings.Cut(op.Route, " ")
	body, err := wire.Encode(args)
	if err != nil {
		return nil, err
	}
	if method == http.MethodGet {
		return c.send(ctx, method, path+"?"+wire.QueryOf(body), nil)
	}
	return c.send(ctx, method, path, body)
}

func (c *Client) send(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, BaseURL+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return nil, transportError(ctx, err)
	}
	if resp.StatusCode == http.StatusOK {
		return resp.Body, nil
	}
	return nil, errorOf(resp)
}

func transportError(ctx context.Context, err error) error {
	if known, ok := errors.AsType[*problem.Error](err); ok {
		return known
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return problem.Private(problem.Unavailable, "the connection to the daemon broke: %w", errors.Unwrap(err)).
		WithHint("the request may have been carried out; see \"iris status\" and \"iris logs\"")
}

func errorOf(resp *http.Response) error {
	defer func() { _ = resp.Body.Close() }()
	e := &Error{Status: resp.StatusCode}
	if json.NewDecoder(resp.Body).Decode(&e.Body) != nil {
		e.Body.Error = fmt.Sprintf("the daemon answered %s", resp.Status)
	}
	return e
}
