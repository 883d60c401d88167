package apiclient

import (
	"net"
	"sync"
	"time"
)

// answerPatience bounds how long a failed write waits. The answer has already been sent by then.
const answerPatience = 10 * time.Second

// answerFirstConn holds back a write's error until the connection is closed. A daemon
// that refuses a request part of the way through its body answers and hangs up.
// net/http would report whichever it noticed first, the answer or the broken pipe.
// It closes the connection once it has read the answer, or found that there is none.
type answerFirstConn struct {
	net.Conn
	closed     chan struct{}
	markClosed func()
}

func newAnswerFirstConn(conn net.Conn) *answerFirstConn {
	closed := make(chan struct{})
	return &answerFirstConn{conn, closed, sync.OnceFunc(func() { close(closed) })}
}

func (c *answerFirstConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil {
		select {
		case <-c.closed:
		case <-time.After(answerPatience):
		}
	}
	return n, err
}

func (c *answerFirstConn) Close() error {
	c.markClosed()
	return c.Conn.Close()
}
