package attention

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iris-teams/iris/internal/guard/consent"
	"github.com/iris-teams/iris/internal/observe/events"
)

// fakeApprovals stands in for the Approvals, and hears what a Watcher tells. Someone is at the prompt of the team "watched".
type fakeApprovals struct {
	t   *testing.T
	bus events.Bus

	mu      sync.Mutex
	pending []consent.Request
	told    []string
}

func (o *fakeApprovals) Attended(team string) bool { return team == "watched" }

func (o *fakeApprovals) Pending() []consent.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.pending
}

func newFakeApprovals(t *testing.T) *fakeApprovals {
	o := &fakeApprovals{t: t}
	w := Watcher{
		Bus: &o.bus, Approvals: o, Long: func() time.Duration { return time.Minute },
		SentAt: func(context.Context, string) (time.Time, error) { return time.Now().Add(-time.Hour), nil },
		Tell: func(_ context.Context, n Notice) {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.told = append(o.told, n.Text)
		},
	}
	go w.Run(t.Context())
	synctest.Wait()
	return o
}

// waits makes one request the only one that is pending.
func (o *fakeApprovals) waits(id, team string) {
	o.mu.Lock()
	o.pending = []consent.Request{{ID: id, Team: team, Caller: "operator", Tool: "Bash", CreatedAt: time.Now().UnixMilli()}}
	o.mu.Unlock()
	o.bus.Publish(events.Event{Type: events.Approval}, nil)
}

func (o *fakeApprovals) after(d time.Duration, want ...string) {
	o.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Equal(o.told, want) {
		o.t.Errorf("told %q, want %q", o.told, want)
	}
	o.told = nil
}

func TestApprovalsAreToldOnceAndNotInAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const waiting = ` is waiting for your approval. Run "iris approvals".`
		o := newFakeApprovals(t)
		o.waits("1", "web")
		o.after(0, "web"+waiting)
		o.waits("2", "web")
		o.after(pause / 2)
		o.after(pause, "web"+waiting) // late, but not lost
		o.after(time.Hour)

		o.waits("3", "watched")
		o.after(promptGrace / 2)
		o.waits("4", "watched") // the last was answered in time
		o.after(promptGrace - time.Second)
		o.after(2*time.Second, "watched"+waiting)
	})
}

func TestOnlyTheEndOfYourOwnLongMessageIsTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newFakeApprovals(t)
		becomes := func(id, caller, status string) {
			o.bus.Publish(events.Event{Type: events.Message, Team: "web", Caller: caller, MessageID: id, Status: status}, nil)
		}
		for _, id := range []string{"quick", "long", "cancelled"} {
			becomes(id, "operator", "queued")
		}
		becomes("quick", "operator", "done")
		o.after(90 * time.Second)
		becomes("long", "operator", "done")
		becomes("cancelled", "operator", "cancelled")
		becomes("another's", "api", "done")
		becomes("old", "operator", "interrupted")
		o.after(0, `web has replied, after 1m30s. Run "iris team result long".`,
			`web did not reply: the message ended as interrupted, after 1h0m0s. Run "iris team result old".`)
	})
}

func TestANoticeSaysThatAWriteReplacesSomethingAndNotWhat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newFakeApprovals(t)
		o.mu.Lock()
		o.pending = []consent.Request{{ID: "1", Team: "web", View: consent.View{Path: "/secret", Loss: "40 lines", Diff: "-secret"}}}
		o.mu.Unlock()
		o.bus.Publish(events.Event{Type: events.Approval}, nil)
		o.after(0, `web is waiting for your approval of a write that may replace existing content. Run "iris approvals".`)
	})
}
