package rig

import (
	"bufio"
	"context"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/wire"
)

// Feed collects what an open stream brings, until it or the test ends.
type Feed struct {
	t     testing.TB
	mu    sync.Mutex
	items []string
	ended bool
	err   error
}

func (c *Client) feed(read func(context.Context) (next func() (string, error))) *Feed {
	f := &Feed{t: c.rig.T}
	ctx, cancel := context.WithCancel(context.Background())
	var reader sync.WaitGroup
	f.t.Cleanup(func() { cancel(); reader.Wait() })
	next := read(ctx)
	reader.Go(func() {
		for err := error(nil); err == nil; {
			var item string
			item, err = next()
			f.mu.Lock()
			if f.ended, f.err = err != nil, err; item != "" {
				f.items = append(f.items, item)
			}
			f.mu.Unlock()
		}
	})
	return f
}

// EventFeed opens /api/events with a query, and waits for its first frame.
func (c *Client) EventFeed(query string) *Feed {
	c.rig.T.Helper()
	f := c.feed(func(ctx context.Context) func() (string, error) {
		conn, _, err := websocket.Dial(ctx, c.URL+"/api/events?"+query, &websocket.DialOptions{HTTPClient: c.HTTP, HTTPHeader: c.Header})
		Must(c.rig.T, err)
		return func() (string, error) {
			_, frame, err := conn.Read(ctx)
			return string(frame), err
		}
	})
	f.Await(`"type":"` + string(wire.Ready) + `"`)
	return f
}

// MCPFeed makes a request of /mcp whose answer must be an event stream.
func (c *Client) MCPFeed(method, body string) *Feed {
	c.rig.T.Helper()
	return c.feed(func(ctx context.Context) func() (string, error) {
		req, err := http.NewRequestWithContext(ctx, method, c.URL+"/mcp", strings.NewReader(body))
		Must(c.rig.T, err)
		req.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
		maps.Copy(req.Header, c.Header)
		resp, err := c.HTTP.Do(req)
		Must(c.rig.T, err)
		context.AfterFunc(ctx, func() { _ = resp.Body.Close() })
		if kind := resp.Header.Get("Content-Type"); kind != "text/event-stream" {
			c.rig.T.Fatalf("want an event stream, got %s as %s", resp.Status, kind)
		}
		lines := bufio.NewReader(resp.Body)
		return func() (string, error) {
			line, err := lines.ReadString('\n')
			return strings.TrimSpace(line), err
		}
	})
}

// Text returns all that has come so far, a frame or field a line.
func (f *Feed) Text() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Join(f.items, "\n")
}

// Types returns the types of the events that an EventFeed has had.
func (f *Feed) Types() map[events.Type]bool {
	types := map[events.Type]bool{}
	for frame := range strings.Lines(f.Text()) {
		types[BodyAs[events.Event](f.t, Answer{Body: frame}).Type] = true
	}
	return types
}

// Open reports whether the stream is still going.
func (f *Feed) Open() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.ended
}

// Await waits for a text to come.
func (f *Feed) Await(text string) {
	f.t.Helper()
	testbed.Eventually(f.t, "the stream to bring "+text, func() bool { return !f.Open() || strings.Contains(f.Text(), text) })
	Contains(f.t, f.Text(), text)
}

// End waits for the stream to end, and returns how it did.
func (f *Feed) End() error {
	f.t.Helper()
	testbed.Eventually(f.t, "the stream to end", func() bool { return !f.Open() })
	return f.err
}
