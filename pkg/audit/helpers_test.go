package audit

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/iris-teams/iris/internal/base/store"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/keystore"
)

func TestMain(m *testing.M) {
	if home := os.Getenv(writerEnv); home != "" {
		writeUntilKilled(home)
	}
	goleak.VerifyTestMain(m)
}

// lockable is a real keystore that can be made to hang, like a locked keychain.
type lockable struct {
	*keystore.Store
	locked atomic.Bool
}

func (k *lockable) Get(ctx context.Context, name string) (string, error) {
	if k.locked.Load() {
		<-ctx.Done()
		return "", errors.New("the keychain is locked")
	}
	return k.Store.Get(ctx, name)
}

// fixture is a folder with a keystore and, while it is open, a log.
type fixture struct {
	testing.TB
	log  *Log
	file string
	keys *lockable
}

func newFixture(t testing.TB) *fixture {
	home := t.TempDir()
	keys, err := keystore.Open(t.Context(), home, keystore.File, keystore.Options{})
	must(t, err)
	return &fixture{TB: t, file: filepath.Join(home, "audit.db"), keys: &lockable{Store: keys}}
}

func openFixture(t testing.TB) *fixture { return newFixture(t).start() }

func (f *fixture) start() *fixture {
	f.Helper()
	l, err := Open(f.Context(), f.file, f.keys)
	must(f, err)
	f.Cleanup(func() { _ = l.Close() })
	f.log = l
	return f
}

var must = testbed.Must

func call(team string) Entry {
	return Entry{Event: EventCall, SourceTeam: team, TargetTeam: "team-alpha", Tool: "list_teams",
		Authenticated: true, Authorized: true, SSHSessionID: "3f0c8a52-6a4e-4c0e-9d35-0b6c1f6a7e11", Chain: team}
}

func (f *fixture) appendCalls(n int, at time.Time) {
	f.Helper()
	records := make([]*record, n)
	for i := range records {
		e := call(fmt.Sprint("team-", i%3))
		e.Timestamp = at
		records[i] = &record{row: row{Entry: e.complete()}}
	}
	must(f, f.log.writes.Do(records...))
}

// outsider opens the database as another program would.
func (f *fixture) outsider() *sql.DB {
	db, err := sql.Open("sqlite", store.DSN(f.file, map[string][]string{"_pragma": {"busy_timeout(10000)"}}))
	must(f, err)
	db.SetMaxOpenConns(1)
	f.Cleanup(func() { _ = db.Close() })
	return db
}

func (f *fixture) sql(statements string) {
	f.Helper()
	db := f.outsider()
	_, err := db.Exec(statements)
	must(f, errors.Join(err, db.Close()))
}

func collect(t testing.TB, r *Reader, filter Filter) []Entry {
	t.Helper()
	var entries []Entry
	for e, err := range r.Query(t.Context(), filter) {
		must(t, err)
		entries = append(entries, e)
	}
	return entries
}

func (f *fixture) query(filter Filter) []Entry {
	f.Helper()
	r, err := OpenReader(f.Context(), f.file)
	must(f, err)
	defer func() { _ = r.Close() }()
	return collect(f, r, filter)
}

func (f *fixture) wantResults(filter Filter, want string) {
	f.Helper()
	var got []string
	for _, e := range f.query(filter) {
		got = append(got, string(e.Result))
	}
	if strings.Join(got, " ") != want {
		f.Fatalf("results = %v, want %s", got, want)
	}
}

func (f *fixture) verify() Report {
	f.Helper()
	r, err := OpenReader(f.Context(), f.file)
	must(f, err)
	defer func() { _ = r.Close() }()
	report, err := r.Verify(f.Context(), f.keys)
	must(f, err)
	return report
}

func (f *fixture) wantIntact() {
	f.Helper()
	if report := f.verify(); !report.OK {
		f.Fatalf("false alarm: %+v", report)
	}
}

func (f *fixture) wantProblem(id int64, words string) {
	f.Helper()
	if report := f.verify(); report.OK || report.FirstBadID != id || !strings.Contains(report.Problem, words) {
		f.Fatalf("report = %+v, want %q at %d", report, words, id)
	}
}
