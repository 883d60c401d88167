package apiserver

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/iris-teams/iris/internal/observe/events"
	"github.com/iris-teams/iris/internal/wire"
)

// busyFeed connects to a feed that is always in the middle of a frame. The
// channel closes when the server has done with the connection.
func busyFeed(credential context.Context, t *testing.T, grace time.Duration) (*websocket.Conn, <-chan struct{}) {
	t.Helper()
	event := events.Event{Type: events.Audit}.With(strings.Repeat("x", 16<<10))
	feed := &wire.Feed{Run: func(_ context.Context, ready func() error, send func(events.Event) error) error {
		for err := ready(); ; err = send(event) {
			if err != nil {
				return err
			}
		}
	}}
	served := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(served)
		serveFeed(credential, w, r, feed, grace)
	}))
	t.Cleanup(server.Close)
	conn, _, err := websocket.Dial(t.Context(), server.URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	if _, _, err := conn.Read(t.Context()); err != nil {
		t.Fatal(err)
	}
	return conn, served
}

func TestSecurityABusyFeedSaysThatItsCredentialsEnded(t *testing.T) {
	for range 30 {
		credential, revoke := context.WithCancel(t.Context())
		conn, _ := busyFeed(credential, t, time.Minute)
		revoke()
		var err error
		for err == nil {
			_, _, err = conn.Read(t.Context())
		}
		if websocket.CloseStatus(err) != websocket.StatusPolicyViolation {
			t.Fatalf("the feed ended with %v", err)
		}
	}
}

func TestSecurityAFeedThatNobodyReadsStillEnds(t *testing.T) {
	credential, revoke := context.WithTimeout(t.Context(), time.Second) // once the socket's buffers are full
	defer revoke()
	_, served := busyFeed(credential, t, frameGrace)
	select {
	case <-served:
	case <-time.After(time.Minute):
		t.Fatal("the feed outlived its credentials")
	}
}
