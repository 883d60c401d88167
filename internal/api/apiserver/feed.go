package apiserver

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// frameGrace is how long a frame that has begun may take once its stream has ended.
const frameGrace = time.Second

// serveFeed sends a feed over a WebSocket, and says in the close frame why it ended.
func serveFeed(credential context.Context, w http.ResponseWriter, r *http.Request, feed *wire.Feed, grace time.Duration) {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}) // the gate has checked the Origin
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	ctx, cancel := context.WithCancel(credential)
	defer cancel()
	defer context.AfterFunc(conn.CloseRead(context.WithoutCancel(ctx)), cancel)()

	// A write whose context ends drops the connection, with no close frame.
	writing, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, abort) })()
	send := func(e events.Event) error {
		frame, err := wire.Encode(e)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		return conn.Write(writing, websocket.MessageText, frame)
	}
	_ = feed.Run(ctx, func() error { return send(events.Event{Type: wire.Ready}.With(nil)) }, send)
	if credential.Err() != nil {
		_ = conn.Close(websocket.StatusPolicyViolation, "the credentials are no longer valid")
	} else {
		_ = conn.Close(websocket.StatusTryAgainLater, "reconnect, and read the status again")
	}
}
