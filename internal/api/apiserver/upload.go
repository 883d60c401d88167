package apiserver

import (
	"context"
	"io"
	"net/http"
	"time"
)

// An upload may take any time, as long as it moves uploadStep bytes in each uploadTimeout.
const (
	uploadStep    = 32 << 10
	uploadTimeout = 30 * time.Second
)

// uploadBody extends the connection's read deadline for as long as the body keeps
// coming. It ends with ctx, and so with the caller's credentials.
type uploadBody struct {
	ctx        context.Context
	body       io.Reader
	conn       *http.ResponseController
	sinceMoved int // bytes read since the deadline last moved
}

func (b *uploadBody) Read(p []byte) (int, error) {
	if b.ctx.Err() != nil {
		return 0, context.Cause(b.ctx)
	}
	if b.sinceMoved >= uploadStep {
		b.sinceMoved = 0
		_ = b.conn.SetReadDeadline(time.Now().Add(uploadTimeout)) // if it can't, the server's own applies
	}
	n, err := b.body.Read(p)
	b.sinceMoved += n
	return n, err
}
