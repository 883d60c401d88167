package bridge

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/iris-teams/iris/internal/api/apiclient"
)

// These tests cover what a real daemon can't be made to do. The rest are in e2e.

// serve returns a function that sends lines and then reads one.
func serve(t *testing.T, daemon http.HandlerFunc) func(want string, lines ...string) {
	t.Helper()
	server := httptest.NewServer(daemon)
	client := apiclient.Over(func(context.Context) (net.Conn, error) { return net.Dial("tcp", server.Listener.Addr().String()) })
	in, send := io.Pipe()
	read, out := io.Pipe()
	ended := make(chan error)
	go func() { ended <- Serve(t.Context(), in, out, Options{HTTP: client.HTTP}) }()
	t.Cleanup(func() {
		_, _ = send.Close(), read.Close()
		if err := <-ended; err != nil {
			t.Error(err)
		}
		server.Close()
	})
	answers := bufio.NewReader(read)
	return func(want string, lines ...string) {
		t.Helper()
		for _, line := range lines {
			if _, err := io.WriteString(send, line+"\n"); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := answers.ReadString('\n'); err != nil || !strings.Contains(got, want) {
			t.Fatalf("want %s, got %s (%v)", want, got, err)
		}
	}
}

func call(id int) string { return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call"}`, id) }

func TestBadLinesAreAnsweredAndGoNoFurther(t *testing.T) {
	expect := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the daemon was asked") })
	expect(`"id":null,"error":{"code":-32700`, "", "\r", `{"id":1,`)
	expect("batches are not supported", "["+call(1)+"]")
	expect(`"id":2,"error":{"code":-32600`, `{"id":2,"method":7}`)
	expect(`"id":3,"error":{"code":-32600`, `{"id":9,"result":{}}`, `{"id":3}`)
	expect("an id must be", `{"id":{},"method":"ping"}`)
	expect(`"id":4,"error":{"code":-32600,"message":"the request is too large`, `{"id":4,"params":"`+strings.Repeat("x", maxRequest+1<<17)+`"}`)
}

func TestOpenCallsAreBounded(t *testing.T) {
	release := make(chan struct{})
	expect := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		select {
		case <-release:
			_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":null,"error":{"code":1,"message":"released"}}`)
		case <-r.Context().Done():
		}
	})
	expect("still open", call(0), call(0))
	var more []string
	for id := range maxOpen {
		more = append(more, call(id+1))
	}
	expect(fmt.Sprintf(`"id":%d,"error":{"code":-32000,"message":"too many`, maxOpen), more...)
	release <- struct{}{}
	expect("released")
	expect(`"id":101,"error"`, call(100), call(101))
}

func TestOnlyWholeMessagesReachTheClient(t *testing.T) {
	var requests atomic.Int32
	expect := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		switch requests.Add(1) {
		case 1:
			_, _ = io.WriteString(w, "{\"id\": 1,\n\"result\": {}}")
		case 2:
			http.Error(w, "not today", http.StatusTeapot)
		default:
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = io.WriteString(w, ": comment\nretry: 1\n{\"method\":\"bare\"}\ndata: junk\n\ndata: {\"method\":\"progress\"}\n\ndata: {\"id\":3,\"res")
		}
	})
	expect(`{"id":1,"result":{}}`, call(1))
	expect(`"id":2,"error":{"code":-32000,"message":"the iris daemon answered 418 I'm a teapot: not today"`, call(2))
	expect(`{"method":"progress"}`, call(3))
	expect("may have been carried out")
	if n := requests.Load(); n != 3 {
		t.Fatalf("three calls made %d requests", n)
	}
}
