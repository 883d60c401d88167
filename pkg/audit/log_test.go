package audit

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/iris-teams/iris/internal/base/problem"
)

func TestEntrySurvivesStorageAndJSON(t *testing.T) {
	f := openFixture(t)
	want := Entry{ID: 1, Timestamp: time.UnixMilli(1760628645100).UTC(), Event: "e", SourceTeam: "s'; --", TargetTeam: "t\x00t",
		Tool: "tool", Result: Failure, DurationMS: 7, Authenticated: true, Error: "no", RequestID: "r", SSHSessionID: "b",
		Chain: "a>s", Identity: "apikey:ci", Peer: "::1", Detail: "d", Count: 3}
	must(t, f.log.Append(t.Context(), want))
	data, err := json.Marshal(f.query(Filter{Team: want.SourceTeam, Target: want.TargetTeam}))
	must(t, err)
	var got []Entry
	must(t, json.Unmarshal(data, &got))
	if !reflect.DeepEqual(got, []Entry{want}) || !strings.Contains(string(data), `"2025-10-16T15:30:45.100Z"`) {
		t.Fatalf("got %s", data)
	}
	must(t, f.log.Append(t.Context(), Entry{Tool: "\xff" + strings.Repeat("é", 9000), Result: Running}))
	e := f.query(Filter{Limit: 1})[0]
	if len(e.Tool) > maxName || !utf8.ValidString(e.Tool) || e.Result != Success || e.RequestID == "" || e.Count != 1 {
		t.Fatalf("not completed: %+v", e)
	}
	f.wantIntact()
}

func TestIntents(t *testing.T) {
	f, ctx := openFixture(t), t.Context()
	changed := f.log.Changed()
	first, err := f.log.Begin(ctx, call("a"))
	must(t, err)
	<-changed
	_, err = f.log.Begin(ctx, call("b"))
	must(t, err)
	must(t, f.log.Append(ctx, call("c")))
	f.wantResults(Filter{}, "running running success")
	first.Finish(Failure, "no", 2*time.Second)
	first.Finish(Success, "", 0)
	if e := f.query(Filter{Result: Failure}); len(e) != 1 || e[0].ID != 1 || e[0].Error != "no" || e[0].DurationMS != 2000 {
		t.Fatalf("outcome = %+v", e)
	}
	must(t, f.log.Close())
	if f.log.Append(ctx, call("d")) == nil {
		t.Fatal("a closed log took a write")
	}
	f.wantResults(Filter{}, "failure interrupted success")
	f.wantResults(Filter{Result: Running}, "")
	f.start().wantResults(Filter{Result: Interrupted}, "interrupted")

	var order []int64
	for cursor := int64(0); ; {
		entries, next, err := f.log.Reader().Settled(ctx, cursor, 1)
		must(t, err)
		if cursor = next; len(entries) == 0 {
			break
		}
		order = append(order, entries[0].ID)
	}
	if fmt.Sprint(order) != "[3 1 2]" {
		t.Fatalf("settled in the order %v", order)
	}
	f.wantIntact()
}

func TestNoFalseAlarmBesideWritersAndPurges(t *testing.T) {
	f := openFixture(t)
	f.appendCalls(1500, time.Unix(1000, 0))
	var writers sync.WaitGroup
	writers.Go(func() {
		if n, err := f.log.Purge(t.Context(), time.Unix(2000, 0)); n != 1500 || err != nil {
			t.Errorf("Purge = %d, %v", n, err)
		}
	})
	for range 8 {
		writers.Go(func() {
			for range 20 {
				intent, err := f.log.Begin(t.Context(), call("a"))
				if err = errors.Join(err, f.log.Append(t.Context(), call("a"))); err != nil {
					t.Error(err)
					return
				}
				intent.Finish(Success, "", 0)
			}
		})
	}
	defer writers.Wait()
	for range 3 {
		f.wantIntact()
	}
	writers.Wait()
	if n := len(f.query(Filter{Team: "a", Result: Success})); n != 320 {
		t.Fatalf("%d entries, want 320", n)
	}
	f.wantIntact()
}

func TestOpenRefuses(t *testing.T) {
	f := openFixture(t)
	if _, err := Open(t.Context(), f.file, f.keys); !errors.Is(err, errOtherWriter) {
		t.Fatalf("second writer: %v", err)
	}
	must(t, f.log.Close())
	junk := strings.Repeat("not a database ", 500)
	must(t, os.WriteFile(f.file, []byte(junk), 0o600))
	_, err := Open(t.Context(), f.file, f.keys)
	if left, _ := os.ReadFile(f.file); !strings.Contains(problem.Hint(err), "damaged") || string(left) != junk {
		t.Fatalf("damaged file: %v", err)
	}
}

func TestCheckpointFollowsActivityOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		f.appendCalls(3, time.Now())
		settle(2 * upkeepDelay)
		if got := f.verify().Checkpoint; got != 3 {
			t.Fatalf("checkpoint at %d", got)
		}
		f.log.mu.Lock()
		defer f.log.mu.Unlock()
		if f.log.pending {
			t.Fatal("an idle log has upkeep scheduled")
		}
	})
}

// settle lets d pass in a synctest bubble.
func settle(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func total(entries []Entry) (n int64) {
	for _, e := range entries {
		n += e.Count
	}
	return n
}

func TestFoldCountsAtTheEndOfTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		var last string
		fold := func(n int) {
			for range n {
				var err error
				last, err = f.log.Fold(t.Context(), call("a"))
				must(t, err)
			}
		}
		fold(100)
		if n := len(f.query(Filter{})); n != ownAlike {
			t.Fatalf("%d entries within the window", n)
		}
		settle(foldWindow)
		if e := f.query(Filter{Limit: 1})[0]; e.Count != 90 || e.RequestID != last || e.Tool != "list_teams" {
			t.Fatalf("counted entry = %+v", e)
		}
		fold(15)
		must(t, f.log.Close())
		if all := f.query(Filter{}); len(all) != 22 || total(all) != 115 {
			t.Fatalf("%d entries for %d requests", len(all), total(all))
		}
	})
}

func TestFoldBoundsAVariedFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t)
		ids := map[string]bool{}
		for i := range 5000 {
			n := fmt.Sprint(i)
			id, err := f.log.Fold(t.Context(), Entry{Event: EventCall, SourceTeam: "a", Tool: n, TargetTeam: n, Error: n, Peer: n})
			must(t, err)
			ids[id] = true
		}
		_, err := f.log.Fold(t.Context(), call("quiet"))
		must(t, err)
		f.wantResults(Filter{Team: "quiet"}, "success")
		must(t, f.log.Close())
		all := f.query(Filter{Team: "a"})
		for _, e := range all {
			delete(ids, e.RequestID)
			if e.Count > 1 && e.Tool != mixed {
				t.Errorf("%d different requests shown as %+v", e.Count, e)
			}
		}
		if len(all) != ownInClass+maxTallies+1 || total(all) != 5000 || len(ids) > 0 {
			t.Fatalf("%d entries for %d requests; %d ids lead nowhere", len(all), total(all), len(ids))
		}
	})
}
