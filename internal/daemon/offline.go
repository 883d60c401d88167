package daemon

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"

	"github.com/iris-teams/iris/internal/api"
	"github.com/iris-teams/iris/pkg/audit"
)

// Offline stands in for a daemon that is down, for the operations marked
// Offline. It starts no process and listens nowhere, and it opens even when the
// config, the keychain or a database is unusable. done must follow. If a daemon
// has come up meanwhile, the client is that daemon's.
func Offline(ctx context.Context, o Options) (client *api.Client, done func(), err error) {
	d, err := acquire(ctx, o, true)
	if errors.Is(err, ErrRunning) {
		return api.NewClient(o.Home), func() {}, nil
	} else if err != nil {
		return nil, nil, err
	}
	if err := d.wire(ctx); err != nil {
		d.close()
		return nil, nil, err
	}
	return &api.Client{HTTP: &http.Client{Transport: inProcess{d.api.Socket()}}}, d.close, nil
}

type inProcess struct{ http.Handler }

func (h inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body == nil {
		r.Body = http.NoBody
	}
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, r)
	return answer.Result(), nil
}

// spool is the audit log when it can't be opened. It refuses everything but a
// withdrawal, whose entry it leaves for the log to take up later.
type spool struct {
	path string
	err  error
}

func (s spool) Begin(context.Context, audit.Entry) (*audit.Intent, error) { return nil, s.err }
func (s spool) Append(context.Context, audit.Entry) error                 { return s.err }
func (s spool) Fold(context.Context, audit.Entry) (string, error)         { return "", s.err }
func (s spool) Err() error                                                { return s.err }

func (s spool) Insist(_ context.Context, e audit.Entry) error {
	return errors.Join(s.err, audit.Spool(s.path, e))
}
