package bridge

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/iris-teams/iris/internal/api/apiclient"
)

// The stream of notifications ends when the daemon stops. The bridge must neither
// poll for a new daemon nor start one that the user has stopped. So it opens the
// stream again only after some request has reached a daemon, and then tells the
// client that its tools may have changed.

func (b *bridge) announceReached() {
	b.mu.Lock()
	defer b.mu.Unlock()
	close(b.reached)
	b.reached = make(chan struct{})
}

// keepOpen calls follow. While follow returns true, it calls it again after the next
// request has reached a daemon.
func (b *bridge) keepOpen(ctx context.Context, follow func() (again bool)) {
	for {
		// The channel is read before follow runs. A request may reach a new daemon
		// before follow notices that the old one has gone, and that must count.
		b.mu.Lock()
		reached := b.reached
		b.mu.Unlock()
		if !follow() {
			return
		}
		select {
		case <-reached:
		case <-ctx.Done():
			return
		}
	}
}

// listen relays changes to a client that began with initialize. It returns once
// the stream is open, so that no change after the client's first listing is lost.
func (b *bridge) listen(ctx context.Context) {
	if b.listening {
		return
	}
	b.listening = true
	opened := make(chan struct{})
	b.streams.Go(func() {
		missed := false
		b.keepOpen(ctx, func() bool {
			resp, err := b.send(ctx, message{})
			if !missed {
				close(opened)
			} else if err == nil && resp.StatusCode == http.StatusOK {
				b.write(message{Method: mcp.MethodNotificationToolsListChanged}.encode())
			}
			if missed = true; err == nil {
				_, _ = receive(resp, func(m message) { b.write(m.raw) })
			}
			return true
		})
	})
	<-opened
}

// subscribe serves subscriptions/listen, which takes listen's place from
// revision 2026-07-28 on. It returns the answer for the client, if there is one.
func (b *bridge) subscribe(ctx context.Context, r *request) (answer []byte) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	defer context.AfterFunc(r.cancelled, hangUp)()

	watching := false // the daemon has agreed to report changes of the tools
	notify := func(m message) {
		switch {
		case m.Method != mcp.MethodNotificationSubscriptionsAcknowledged:
			b.write(m.raw)
		case watching:
			params := `{"_meta":{"` + mcp.MetaKeySubscriptionID + `":` + string(r.ID) + `}}`
			b.write(message{Method: mcp.MethodNotificationToolsListChanged, Params: json.RawMessage(params)}.encode())
		default:
			watching = m.params().Notifications.ToolsListChanged
			b.write(m.raw)
		}
	}
	b.keepOpen(ctx, func() bool {
		resp, err := b.send(ctx, r.message)
		if errors.Is(err, apiclient.ErrDown) && !watching {
			resp, err = b.startAndSend(ctx, r)
		}
		var last message
		if err == nil {
			last, err = receive(resp, notify)
		}
		switch {
		case watching || ctx.Err() != nil:
		case err != nil:
			answer = r.failed(err)
		default:
			answer = r.answered(last)
		}
		return watching
	})
	return answer
}
