package apiclient

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// hungUp is a daemon that has hung up in mid-request. Its last words are read late.
type hungUp struct {
	net.Conn
	answer io.Reader
	wrote  bool
}

func (c *hungUp) Write(p []byte) (int, error) {
	if c.wrote {
		return 0, syscall.EPIPE
	}
	c.wrote = true
	return len(p), nil
}

func (c *hungUp) Read(p []byte) (int, error) {
	time.Sleep(time.Second)
	return c.answer.Read(p)
}

func (*hungUp) Close() error { return nil }

func TestARefusalInMidBodyIsNotLostToTheBrokenPipe(t *testing.T) {
	for answer, wantStatus := range map[string]int{
		"HTTP/1.1 507 Insufficient Storage\r\nConnection: close\r\nContent-Length: 0\r\n\r\n": 507,
		"": 0,
	} {
		synctest.Test(t, func(t *testing.T) {
			client := Over(func(context.Context) (net.Conn, error) { return &hungUp{answer: strings.NewReader(answer)}, nil })
			req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://iris/", io.LimitReader(rand.Reader, 1<<20))
			began, status := time.Now(), 0
			resp, err := client.HTTP.Do(req)
			if err == nil {
				status = resp.StatusCode
				_ = resp.Body.Close()
			}
			if status != wantStatus || time.Since(began) >= answerPatience {
				t.Errorf("got %d, %v after %s; want %d", status, err, time.Since(began), wantStatus)
			}
		})
	}
}
