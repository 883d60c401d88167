package upstream

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/internal/testbed/mcpservers"
	"github.com/iris-teams/iris/migrations"
	"github.com/iris-teams/iris/pkg/keystore"
)

// rig is a Manager with one upstream, "up", and a record of what it reports.
type rig struct {
	*Manager
	t       testing.TB
	updates atomic.Int64

	seen sync.Mutex
	log  bytes.Buffer
	held string
}

func newRig(t testing.TB, cfg config.Upstream) *rig {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "iris.db"), migrations.State)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return rigOn(t, db, cfg)
}

func rigOn(t testing.TB, db *sqlx.DB, cfg config.Upstream) *rig {
	r := &rig{t: t}
	keys, err := keystore.Open(t.Context(), t.TempDir(), keystore.File, keystore.Options{})
	check(t, err)
	r.Manager, err = New(t.Context(), Options{
		DB: db, Log: zerolog.New(r), Version: "test", Keystore: keys,
		OnToolsChanged: func() { r.updates.Add(1) },
		OnPinsChanged: func(_ string, held []string) {
			r.seen.Lock()
			defer r.seen.Unlock()
			r.held = strings.Join(held, " ")
		},
	})
	check(t, err)
	t.Cleanup(r.Close)
	r.Configure(map[string]config.Upstream{"up": cfg})
	return r
}

func (r *rig) Write(p []byte) (int, error) {
	r.seen.Lock()
	defer r.seen.Unlock()
	return r.log.Write(p)
}

func (r *rig) logged() string {
	r.seen.Lock()
	defer r.seen.Unlock()
	return r.log.String()
}

func (r *rig) awaitHeld(want string) {
	r.t.Helper()
	testbed.Eventually(r.t, "the held tools to be "+want, func() bool {
		r.seen.Lock()
		defer r.seen.Unlock()
		return r.held == want
	})
}

func (r *rig) awaitConnections(n int) {
	r.t.Helper()
	testbed.Eventually(r.t, "sessions to end", func() bool { return r.Status()[0].Connections == n })
}

func (r *rig) try(owner, tool, args string) (string, error) {
	result, _, err := r.Call(r.t.Context(), owner, "up__"+tool, json.RawMessage(args), nil)
	return string(result), err
}

func (r *rig) call(owner, tool, args string) string {
	r.t.Helper()
	result, err := r.try(owner, tool, args)
	check(r.t, err)
	return result
}

// fails expects a call to fail with these public words, and returns the error.
func (r *rig) fails(owner, tool, args string, kind problem.Kind, public string) {
	r.t.Helper()
	_ = r.failure(owner, tool, args, kind, public)
}

func (r *rig) failure(owner, tool, args string, kind problem.Kind, public string) error {
	r.t.Helper()
	_, err := r.try(owner, tool, args)
	if err == nil || problem.KindOf(err) != kind || !strings.Contains(problem.Public(err), public) {
		r.t.Fatalf("%s: got %d %q (%v), want %d %q", tool, problem.KindOf(err), problem.Public(err), err, kind, public)
	}
	return err
}

func (r *rig) lent() string {
	var names []string
	for _, tool := range r.Tools() {
		names = append(names, tool.Name)
	}
	return strings.Join(names, " ")
}

func eachTransport(t *testing.T, test func(t *testing.T, transport string)) {
	t.Parallel()
	for _, transport := range mcpservers.Transports() {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			test(t, transport)
		})
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in %s", part, cut(text, 2000))
		}
	}
}

func lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("%q is in %s", part, cut(text, 2000))
		}
	}
}
