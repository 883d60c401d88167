// Package duplex carries bytes both ways over a WebSocket, as a socket would, and then an outcome.
//
// A binary message holds bytes. An empty one ends its direction. The one text message is
// the last, and says how it all went. A connection that closes without it was cut.
package duplex

import (
	"context"
	"errors"
	"io"

	"github.com/coder/websocket"
)

const maxMessage = 256 << 10

// ErrEnded is the error of a Read or Write when the other side has finished or gone,
// without ending its direction first.
var ErrEnded = errors.New("the stream has ended")

// Conn is one end. One goroutine may read while another writes.
type Conn struct {
	ws *websocket.Conn
	in *io.PipeReader

	ended   chan struct{}
	outcome []byte // set before ended is closed
}

// Over takes over ws. Close or Finish must follow.
func Over(ws *websocket.Conn) *Conn {
	ws.SetReadLimit(maxMessage)
	in, received := io.Pipe()
	c := &Conn{ws: ws, in: in, ended: make(chan struct{})}
	go func() {
		c.outcome = c.receive(received)
		_ = ws.CloseNow()
		close(c.ended)
		_ = received.CloseWithError(ErrEnded)
	}()
	return c
}

// receive passes on bytes until the outcome comes or the connection ends. It drops
// those that nobody reads any more.
func (c *Conn) receive(received *io.PipeWriter) (outcome []byte) {
	buffer := make([]byte, 64<<10)
	for {
		kind, message, err := c.ws.Reader(context.Background()) // closing ws ends it
		if err != nil {
			return nil
		}
		if kind == websocket.MessageText {
			if outcome, err = io.ReadAll(message); err != nil {
				return nil
			}
			return outcome
		}
		n, err := io.CopyBuffer(lossyWriter{received}, message, buffer)
		if err != nil {
			return nil
		}
		if n == 0 {
			_ = received.Close()
		}
	}
}

type lossyWriter struct{ w io.Writer }

func (l lossyWriter) Write(p []byte) (int, error) {
	_, _ = l.w.Write(p)
	return len(p), nil
}

// Read returns io.EOF only if the other side has called CloseWrite.
func (c *Conn) Read(p []byte) (int, error) { return c.in.Read(p) }

func (c *Conn) Write(p []byte) (written int, err error) {
	for written < len(p) {
		piece := p[written:min(len(p), written+maxMessage)]
		if err := c.send(websocket.MessageBinary, piece); err != nil {
			return written, err
		}
		written += len(piece)
	}
	return written, nil
}

func (c *Conn) send(kind websocket.MessageType, message []byte) error {
	if c.ws.Write(context.Background(), kind, message) != nil { // closing ws ends it
		return ErrEnded
	}
	return nil
}

// CloseWrite ends this side's direction.
func (c *Conn) CloseWrite() error { return c.send(websocket.MessageBinary, nil) }

// CloseRead frees whoever is reading, and drops what else comes.
func (c *Conn) CloseRead() { _ = c.in.Close() }

// Ended is closed once the other side has finished or gone.
func (c *Conn) Ended() <-chan struct{} { return c.ended }

// Outcome drops what is unread, and waits for the other side to finish. It returns nil if the connection was cut.
func (c *Conn) Outcome() []byte {
	c.CloseRead()
	<-c.ended
	return c.outcome
}

// Finish sends the outcome, and closes the connection.
func (c *Conn) Finish(outcome []byte) {
	c.CloseRead()
	if c.send(websocket.MessageText, outcome) == nil {
		_ = c.ws.Close(websocket.StatusNormalClosure, "") // it waits a few seconds at most
	}
	c.Close()
}

// Close cuts the connection.
func (c *Conn) Close() {
	c.CloseRead()
	_ = c.ws.CloseNow()
	<-c.ended
}
