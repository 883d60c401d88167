package anomaly

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/rs/zerolog"

	"github.com/iris-teams/iris/internal/config"
	mt "github.com/iris-teams/iris/internal/observe/monitor/monitortest"
	"github.com/iris-teams/iris/internal/testbed"
	"github.com/iris-teams/iris/pkg/audit"
)

type fixture struct {
	*testing.T
	db  *sqlx.DB
	log *audit.Log
	cfg *config.Config

	mu    sync.Mutex
	found []string
}

func bubble(t *testing.T, test func(f *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, cfg: &config.Config{Teams: map[string]config.Team{"a": {}, "b": {}, "c": {}}}}
		f.cfg.Monitoring.Anomalies.Enabled = true
		f.db, f.log = mt.Databases(t)
		test(f)
	})
}

func (f *fixture) start() (stop func()) {
	d := New(f.db, f.log, zerolog.Nop(), func(found Finding) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.found = append(f.found, found.Summary)
	})
	d.Configure(f.cfg)
	defer synctest.Wait()
	return mt.Start(f, d.Run)
}

func call(team, tool, target string) audit.Entry {
	return audit.Entry{Event: audit.EventCall, SourceTeam: team, Tool: tool, TargetTeam: target, Result: audit.Success, Authenticated: true, Authorized: true}
}

func (f *fixture) write(n int, e audit.Entry) {
	for range n {
		testbed.Must(f, f.log.Append(f.Context(), e))
	}
}

// want checks what was found since the last check.
func (f *fixture) want(want ...string) {
	f.Helper()
	time.Sleep(2 * readDelay)
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	if !slices.Equal(f.found, want) {
		f.Errorf("got %q, want %q", f.found, want)
	}
	f.found = nil
}

func TestFirstUsesAreReportedOnceAcrossRestartsAndPurges(t *testing.T) {
	bubble(t, func(f *fixture) {
		stop := f.start()
		f.write(2, call("a", "send_message", "b"))
		f.write(1, call("a", "get_date", ""))
		f.want("a called send_message, get_date for the first time", "a addressed b for the first time")
		stop()

		_, err := f.log.Purge(f.Context(), time.Now())
		testbed.Must(f, err)
		f.write(1, call("a", "send_message", "c"))
		f.start()
		f.write(1, call("a", "send_message", "b"))
		f.want("a addressed c for the first time")
		f.write(1, call("b", "get_date", ""))
		f.want("b called get_date for the first time")
	})
}

func TestWhatIsNoFirstUse(t *testing.T) {
	bubble(t, func(f *fixture) {
		f.write(1, call("a", "old", ""))
		time.Sleep(stale)
		f.start()
		refused, operator := call("a", "made_up", "b"), call("a", "team_wake", "b")
		refused.Authorized, refused.Result, operator.Event = false, audit.Failure, audit.EventOperatorCall
		for _, e := range []audit.Entry{refused, operator, call("a", "old", "no-such-team"), call("removed", "get_date", "")} {
			f.write(1, e)
		}
		f.want()
	})
}

func TestLearningPeriodAndTheSwitch(t *testing.T) {
	bubble(t, func(f *fixture) {
		f.cfg.Monitoring.Anomalies.LearningPeriod = config.Duration(time.Hour)
		stop := f.start()
		f.write(1, call("a", "early", ""))
		time.Sleep(time.Hour)
		f.write(1, call("a", "early", ""))
		f.write(1, call("a", "late", ""))
		f.want("a called late for the first time")
		stop()

		f.cfg.Monitoring.Anomalies.Enabled = false
		f.start()
		f.write(1, call("a", "later", ""))
		f.want()
	})
}

func TestARateFarAboveTheTeamsOwnNorm(t *testing.T) {
	bubble(t, func(f *fixture) {
		f.cfg.Monitoring.Anomalies.LearningPeriod = config.Duration(time.Minute)
		stop := f.start()
		for range minWindows {
			f.write(2, call("a", "get_date", ""))
			f.write(10, call("b", "get_date", ""))
			time.Sleep(time.Hour)
		}
		f.want()
		stop()
		f.start()
		for _, team := range []string{"a", "b", "c"} { // b is used to more, and c has no norm yet
			f.write(40, call(team, "get_date", ""))
		}
		f.want("a made 40 calls in the 5 minutes from 06:00 UTC; when busy, it usually makes 2.0")
	})
}

func TestAFloodOrAClockChangeLeavesTheNormUseful(t *testing.T) {
	h, at := &habits{}, time.Unix(1e9, 0)
	next := func(n int64) bool {
		at = at.Add(window)
		return h.count(at, n)
	}
	for range 10 {
		next(10)
	}
	if !next(100000) || !next(200) {
		t.Errorf("a flood hid the next spike: %+v", h)
	}
	at = at.Add(-24 * time.Hour)
	for range 20 {
		if next(10) {
			t.Fatalf("usual calls piled up after the clock went back: %+v", h)
		}
	}
}

func TestKnownNamesAreBoundedAndAFullListHidesNothing(t *testing.T) {
	var known []string
	for i := range 2 * maxKnown {
		if !learn(&known, fmt.Sprint(i)) {
			t.Fatalf("name %d was not new", i)
		}
	}
	if len(known) != maxKnown {
		t.Errorf("%d names are kept", len(known))
	}
}

// BenchmarkFollow reports what following a call costs, beside recording it.
func BenchmarkFollow(b *testing.B) {
	db, log := mt.Databases(b)
	d, cfg := New(db, log, zerolog.Nop(), func(Finding) {}), &config.Config{Teams: map[string]config.Team{"a": {}}}
	var recording, following time.Duration
	for b.Loop() {
		start := time.Now()
		for range 2000 {
			testbed.Must(b, log.Append(b.Context(), call("a", "get_date", "")))
		}
		recorded := time.Now()
		_, err := d.batch(b.Context(), cfg)
		testbed.Must(b, err)
		recording, following = recording+recorded.Sub(start), following+time.Since(recorded)
	}
	b.ReportMetric(float64(following)/float64(recording), "follow/record")
	b.ReportMetric(float64(following.Nanoseconds())/float64(2000*b.N), "ns/call")
}
