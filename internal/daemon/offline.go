package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/iris-teams/iris/internal/api/apiclient"
)

// Offline runs the operations that are marked Offline in this process, while no
// daemon runs. It starts no process and listens nowhere, and it opens even when
// the config, the keychain or a database is unusable. done must follow. If a
// daemon has come up meanwhile, the client is that daemon's.
func Offline(ctx context.Context, o Options) (client *apiclient.Client, done func(), err error) {
	h, err := acquire(ctx, o, true)
	if errors.Is(err, ErrRunning) {
		return apiclient.New(o.Home), func() {}, nil
	} else if err != nil {
		return nil, nil, err
	}
	w, err := assemble(ctx, h, func() {})
	if err != nil {
		h.close()
		return nil, nil, err
	}
	return &apiclient.Client{HTTP: &http.Client{Transport: inProcess{w.api.Socket()}}}, h.close, nil
}

// inProcess is a transport that calls a handler directly.
type inProcess struct{ http.Handler }

func (h inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body == nil {
		r.Body = http.NoBody
	}
	answer := &bufferedAnswer{header: http.Header{}}
	h.ServeHTTP(answer, r)
	status := cmp.Or(answer.status, http.StatusOK)
	return &http.Response{
		StatusCode: status, Status: fmt.Sprint(status, " ", http.StatusText(status)),
		Header: answer.header, Body: io.NopCloser(&answer.body), ContentLength: int64(answer.body.Len()), Request: r,
	}, nil
}

// bufferedAnswer is an http.ResponseWriter that keeps what is written to it.
type bufferedAnswer struct {
	status int // 0 until the handler writes
	header http.Header
	body   bytes.Buffer
}

func (a *bufferedAnswer) Header() http.Header    { return a.header }
func (a *bufferedAnswer) WriteHeader(status int) { a.status = cmp.Or(a.status, status) }

func (a *bufferedAnswer) Write(p []byte) (int, error) {
	a.WriteHeader(http.StatusOK)
	return a.body.Write(p)
}
